//! Arbitrary programs, and arbitrary series of operations on a timeline.

use std::fmt;
use std::marker::PhantomData;

use quickcheck::{Arbitrary, Gen};

use super::edits::edits;
use super::generate::Writer;
use crate::choices::{Choices, Trace};

/// The host's own functions, for generated programs to call.
pub trait Vocabulary: 'static {
    /// Each function's name and number of arguments. It is given integers, and should give one or
    /// fail.
    const FUNCTIONS: &'static [(&'static str, usize)];

    /// Further expressions that give an integer, for functions that take something else. In each,
    /// `$I` stands for any integer expression and `$S` for any statement.
    const EXPRESSIONS: &'static [&'static str] = &[];

    /// The name and the number of integer arguments of each of the host's commands. If there are
    /// any, [`Operations`] run them, and call functions too.
    const COMMANDS: &'static [(&'static str, usize)] = &[];
}

/// No host functions.
impl Vocabulary for () {
    const FUNCTIONS: &'static [(&'static str, usize)] = &[];
}

/// A well-scoped program that ends. It has closures, assignment, shadowing, constants, macros,
/// frames, loops, coroutines, transactions and errors, and most programs run to a value.
pub struct Program<V: Vocabulary = ()> {
    forms: Vec<String>,
    trace: Trace,
    vocabulary: PhantomData<fn() -> V>,
}

/// Something to do with a [`Timeline`](crate::Timeline). It may well be impossible, such as an undo
/// at the start.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// Evaluate this text.
    Eval(String),
    /// Undo this many versions.
    Undo(usize),
    /// Redo this many versions.
    Redo(usize),
    /// Go to this version.
    GoTo(usize),
    /// Tag the current version.
    Tag(String),
    /// Evaluate this text in this version, changing nothing.
    At(usize, String),
    /// Amend this version with this text.
    Amend(usize, String),
    /// Bind this name to this integer from Rust, and commit.
    Bind(String, i64),
    /// Call the global function of this name with this argument.
    Call(String, i64),
    /// Run the command of this name with these arguments.
    Run(String, Vec<i64>),
}

/// A series of operations whose inputs are those of a [`Program`].
pub struct Operations<V: Vocabulary = ()> {
    operations: Vec<Operation>,
    trace: Trace,
    vocabulary: PhantomData<fn() -> V>,
}

impl<V: Vocabulary> Program<V> {
    /// The top-level forms, as text.
    pub fn forms(&self) -> &[String] {
        &self.forms
    }

    fn build(choices: Choices) -> Self {
        let mut writer = Writer::new(choices, V::FUNCTIONS, V::EXPRESSIONS);
        let mut forms = writer.host_calls();
        let form_and_calls =
            |writer: &mut Writer| [vec![writer.top_level()], writer.host_calls()].concat();
        forms.extend(writer.series(6, 24, form_and_calls).concat());
        forms.push(writer.summary());
        Self {
            forms,
            trace: writer.choices.trace,
            vocabulary: PhantomData,
        }
    }
}

impl<V: Vocabulary> Operations<V> {
    /// The operations in order.
    pub fn operations(&self) -> &[Operation] {
        &self.operations
    }

    fn build(choices: Choices) -> Self {
        let mut writer = Writer::new(choices, V::FUNCTIONS, V::EXPRESSIONS);
        let mut operations = writer.series(16, 48, |writer| {
            match (writer.choices.below(16), writer.choices.below(6)) {
                (6, value) if !V::COMMANDS.is_empty() => {
                    Operation::Call(writer.function(), value as i64)
                }
                (7, value) if !V::COMMANDS.is_empty() => {
                    let (name, count) = *writer.choices.pick(V::COMMANDS);
                    Operation::Run(name.to_owned(), vec![value as i64; count])
                }
                (4 | 5, _) if !V::FUNCTIONS.is_empty() || !V::EXPRESSIONS.is_empty() => {
                    Operation::Eval(format!("(list {})", writer.host_calls().join(" ")))
                }
                (0..=7, _) => Operation::Eval(writer.top_level()),
                (8, count) => Operation::Undo(1 + count / 4),
                (9 | 10, count) => Operation::Redo(1 + count / 4),
                (11, version) => Operation::GoTo(version),
                (12, name) => Operation::Tag(format!("tag{name}")),
                (13, version) => Operation::At(version, writer.summary()),
                (14, version) => Operation::Amend(version, writer.top_level()),
                (_, value) => Operation::Bind(writer.global_integer(), value as i64),
            }
        });
        operations.push(Operation::Eval(writer.summary()));
        Self {
            operations,
            trace: writer.choices.trace,
            vocabulary: PhantomData,
        }
    }
}

/// Implements `from_bytes`, `Arbitrary`, `Clone` and `Debug` for a type that has a `build` function
/// and a `trace` field.
macro_rules! built_from_choices {
    ($type:ident, $items:ident, $format:literal) => {
        impl<V: Vocabulary> $type<V> {
            /// The case that a fuzzer's bytes describe. Any bytes describe one, and similar bytes a
            /// similar one.
            pub fn from_bytes(bytes: &[u8]) -> Self {
                Self::build(Choices::from_bytes(bytes))
            }
        }

        impl<V: Vocabulary> Arbitrary for $type<V> {
            fn arbitrary(generator: &mut Gen) -> Self {
                Self::build(Choices::random(u64::arbitrary(generator)))
            }

            fn shrink(&self) -> Box<dyn Iterator<Item = Self>> {
                let original = self.trace.clone();
                Box::new(
                    edits(&self.trace)
                        .map(Self::build)
                        .filter(move |edited| edited.trace.is_simpler_than(&original)),
                )
            }
        }

        impl<V: Vocabulary> Clone for $type<V> {
            fn clone(&self) -> Self {
                Self {
                    $items: self.$items.clone(),
                    trace: self.trace.clone(),
                    vocabulary: PhantomData,
                }
            }
        }

        /// One line for each item.
        impl<V: Vocabulary> fmt::Debug for $type<V> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.$items
                    .iter()
                    .try_for_each(|item| writeln!(f, $format, item))
            }
        }
    };
}

built_from_choices!(Program, forms, "{}");
built_from_choices!(Operations, operations, "{:?}");
