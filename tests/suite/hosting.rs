//! What a host can give to scripts besides plain functions.

use everlisp::Environment;

#[test]
fn the_seed_decides_the_random_numbers_and_rewinds() {
    let draw = |env: &mut Environment| env.eval("(map random '(1000000 1000000))").unwrap();
    let [mut one, mut same, mut other] = [1, 1, 2].map(|seed| {
        let mut env = Environment::new();
        env.set_seed(seed);
        env
    });
    let mut before = one.snapshot();
    let numbers = draw(&mut one);
    assert_eq!(numbers, draw(&mut same));
    assert_eq!(numbers, draw(&mut before));
    assert_ne!(numbers, draw(&mut other));
}
