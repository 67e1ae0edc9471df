//! Conversions through serde.

use std::collections::BTreeMap;

use everlisp::{Environment, ErrorKind, Serde, Value};
use serde::{Deserialize, Serialize};

use crate::support::on_small_stack;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Dot,
    Circle(f64),
    Line(i8, u128),
    Group {
        name: Option<String>,
        parts: Vec<Shape>,
        is_shown: bool,
        marks: BTreeMap<char, ()>,
    },
}

#[test]
fn every_shape_of_type_goes_there_and_back() {
    let parts = vec![Shape::Dot, Shape::Circle(1.5), Shape::Line(-1, 1 << 100)];
    let shape = Shape::Group {
        name: None,
        parts,
        is_shown: true,
        marks: [('x', ())].into(),
    };
    let value = Value::try_from(Serde(&shape)).unwrap();
    let wanted = "{:Group {:is_shown T :marks {#\\x ()} :name () :parts \
                  (:Dot {:Circle 1.5} {:Line (-1 1267650600228229401496703205376)})}}";
    assert_eq!(
        (value.to_string(), value.to::<Serde<Shape>>().unwrap().0),
        (wanted.into(), shape)
    );
}

#[test]
fn a_mismatch_is_a_type_error_that_names_the_argument() {
    let mut env = Environment::new();
    env.register("draw", |Serde(shape): Serde<Shape>| Serde(shape))
        .unwrap();
    let error = env.eval("(draw {:Circle \"big\"})").unwrap_err();
    assert_eq!(
        (error.kind(), error.message()),
        (
            ErrorKind::Type,
            "draw: argument 1: Circle: invalid type: string \"big\", expected f64"
        )
    );
}

#[test]
fn deep_and_shared_data_are_limit_errors() {
    on_small_stack(|| {
        for wrapper in ["(list x)", "{\"k\" x}", "(list x x)"] {
            let value = Environment::new()
                .eval(format!("(fold (lambda (i x) {wrapper}) 0 (range 100000))"))
                .unwrap();
            assert_eq!(
                value.to::<Serde<serde_json::Value>>().unwrap_err().kind(),
                ErrorKind::Limit
            );
        }
        let deep = (0..1_500).fold(serde_json::json!(0), |inner, _| {
            serde_json::Value::Array(vec![inner])
        });
        assert_eq!(
            Value::try_from(Serde(&deep)).unwrap_err().kind(),
            ErrorKind::Limit
        );
    });
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Switches {
    plain: bool,
    chosen: Option<bool>,
    names: Option<Vec<String>>,
    cleared: Option<Option<u8>>,
}

fn assert_comes_back<T>(data: &T)
where
    T: Serialize + serde::de::DeserializeOwned + PartialEq + std::fmt::Debug,
{
    let mut env = Environment::new();
    env.bind("data", Value::try_from(Serde(data)).unwrap())
        .unwrap();
    let loaded = Environment::from_bytes(&env.to_bytes().unwrap(), Environment::new()).unwrap();
    for mut env in [env, loaded] {
        assert_eq!(
            &env.eval("(car [data])")
                .unwrap()
                .to::<Serde<T>>()
                .unwrap()
                .0,
            data
        );
    }
}

#[test]
fn false_none_and_empty_come_back_as_they_were() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "type")]
    enum Tagged {
        Only(Switches),
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        List(Vec<u8>),
        Flag(bool),
        Nothing,
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Flat {
        #[serde(flatten)]
        inner: Switches,
    }
    let blank = Switches {
        plain: false,
        chosen: None,
        names: None,
        cleared: None,
    };
    let set = Switches {
        plain: false,
        chosen: Some(false),
        names: Some(Vec::new()),
        cleared: Some(None),
    };
    for switches in [blank, set] {
        assert_comes_back(&switches);
        assert_comes_back(&Tagged::Only(switches.clone()));
        assert_comes_back(&Flat { inner: switches });
    }
    assert_comes_back(&[
        Untagged::List(Vec::new()),
        Untagged::Flag(false),
        Untagged::Nothing,
    ]);
    assert_comes_back(&serde_json::json!({"a": [false, null, [], {}, [[]]]}));
}

#[test]
fn a_program_cannot_tell_false_from_none() {
    let mut env = Environment::new();
    env.bind(
        "all",
        Value::try_from(Serde((false, None::<u8>, [0; 0]))).unwrap(),
    )
    .unwrap();
    let source = "(list all (= all '(() () ())) (== (car all) (cadr all))
                        (map-get {() 1} (car all)) (map null? all))";
    assert_eq!(
        env.eval(source).unwrap().to_string(),
        "((() () ()) T T 1 (T T T))"
    );
    assert_eq!(
        env.eval("(car all)")
            .unwrap()
            .to::<Serde<Vec<u8>>>()
            .unwrap()
            .0,
        [0; 0]
    );
}

#[test]
fn text_is_no_boolean_and_the_error_says_where() {
    for word in ["\"false\"", "\"\"", "'false", ":no"] {
        let value = Environment::new()
            .eval(format!("[{{:plain T}} {{:plain {word}}}]"))
            .unwrap();
        let error = value.to::<Serde<Vec<Switches>>>().unwrap_err();
        assert!(
            error.message().starts_with("[1].plain: invalid type"),
            "{error}"
        );
    }
}

#[test]
fn converting_an_argument_counts_against_the_limits() {
    let mut env = crate::support::limited(everlisp::Limits::default().steps(10_000));
    env.register("take", |_: Serde<serde_json::Value>| 0)
        .unwrap();
    let doubled = |times| format!("(take (fold (lambda (i x) [x x]) 0 (range {times})))");
    assert_eq!(env.eval(doubled(3)).unwrap(), 0);
    assert_eq!(env.eval(doubled(20)).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn keys_that_lisp_cannot_tell_apart_are_an_error() {
    let keyed = std::collections::BTreeMap::from([(None, 1), (Some(false), 2)]);
    let error = Value::try_from(Serde(keyed)).unwrap_err();
    assert_eq!(error.message(), "two keys of a map both become ()");
}

#[test]
fn a_number_too_large_for_an_f32_is_an_error() {
    assert!(Value::from(1e300).to::<Serde<f32>>().is_err());
    assert_eq!(Value::from(2).to::<Serde<f32>>().unwrap().0, 2.0);
}
