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
            "draw: argument 1: invalid type: string \"big\", expected f64"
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
