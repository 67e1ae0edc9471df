//! How each parameter of a host function gets its value.
//!
//! A call goes through its parameters in four rounds, so that one which fails to convert changes
//! nothing, and so that the function can hold a `&mut T` and a [`Context`](super::Context) at once.
//!
//! | Round | A plain value | `&T` | `&mut T` |
//! |---|---|---|---|
//! | Fetch | Converts it | Holds the current version | Finds the cell |
//! | Claim | | | Moves the object out of its cell |
//! | Lend | Gives it | Borrows that version | Clones it if it is shared |
//! | Give back | | | Puts the object back, also after an error or a panic |

#![expect(
    unnameable_types,
    reason = "these are public only for the bounds of `HostFn`"
)]

use triomphe::Arc;

use super::{Machine, internal_error};
use crate::error::{Error, Result};
use crate::limits::Meter;
use crate::value::{Absence, Cell, FromValue, HostObject, ObjectType, Value, weigh};

/// What calls a host function. The hot loop has only the meter to offer, which is enough for one
/// that takes plain values.
pub(crate) enum Caller<'a> {
    Machine(&'a mut Machine),
    Meter(&'a mut Meter),
}

/// A call of a host function, whose parameters are being filled from left to right.
pub struct Invocation<'a> {
    pub(super) caller: Caller<'a>,
    pub(super) name: &'a str,
    pub(super) arguments: &'a [Value],
    /// How many arguments have been used.
    pub(super) used: usize,
}

impl<'a> Invocation<'a> {
    pub(super) fn machine(&mut self) -> Result<&mut Machine> {
        match &mut self.caller {
            Caller::Machine(machine) => Ok(machine),
            Caller::Meter(_) => Err(internal_error("a host function lacks its machine")),
        }
    }

    /// The next argument. One that was left out is the undefined value.
    #[inline]
    fn next(&mut self) -> &'a Value {
        const MISSING: &Value = &Value::UNDEFINED;
        self.used += 1;
        self.arguments.get(self.used - 1).unwrap_or(MISSING)
    }

    /// Says that the latest argument is the cause of an error.
    #[cold]
    fn blame(&self, error: Error) -> Error {
        error.reworded(|message| format!("{}: argument {}: {message}", self.name, self.used))
    }

    #[inline]
    fn convert<T: FromValue>(&mut self) -> Result<T> {
        let argument = self.next();
        if T::COPIES_DEEPLY {
            let meter = match &mut self.caller {
                Caller::Machine(machine) => &mut machine.meter,
                Caller::Meter(meter) => meter,
            };
            let bytes = weigh(argument, meter)?.bytes;
            meter.charge(bytes / 4)?;
        }
        argument.to().map_err(|error| self.blame(error))
    }

    /// Converts all the arguments that remain.
    pub(super) fn rest<T: FromValue>(&mut self) -> Result<Vec<T>> {
        (self.used..self.arguments.len())
            .map(|_| self.convert())
            .collect()
    }

    /// The cell of the singleton `T`, or else of the next argument. It holds a `T`.
    fn object_cell<T: HostObject>(&mut self) -> Result<Arc<Cell>> {
        let name = self.name;
        let cell = if T::IS_SINGLETON {
            let singleton = self.machine()?.state.base().singleton_named(T::type_name());
            singleton.map_err(|error| error.within(name))?.clone()
        } else {
            self.next()
                .cell_of::<T>()
                .map_err(|error| self.blame(error))?
                .clone()
        };
        let object = self.machine()?.state.content(&cell).instance_of::<T>();
        object.map_err(|error| error.within(name))?;
        Ok(cell)
    }
}

/// What the signature of a host function says about one parameter.
#[derive(Clone, Copy)]
pub struct Description {
    pub(super) takes_argument: bool,
    pub(super) is_optional: bool,
    pub(super) object_type: Option<ObjectType>,
}

impl Description {
    const fn of_object<T: HostObject>() -> Self {
        Self {
            takes_argument: !T::IS_SINGLETON,
            is_optional: false,
            object_type: Some(ObjectType::of::<T>()),
        }
    }
}

/// The type of a host function's parameter. `Kind` only keeps the implementations apart.
pub trait Parameter<Kind> {
    const DESCRIPTION: Description;
    /// What the call keeps while the function runs.
    type Held;
    /// The parameter's type, as it borrows from that.
    type Lent<'a>;

    fn fetch(call: &mut Invocation<'_>) -> Result<Self::Held>;

    fn claim(_: &mut Self::Held, _: &mut Invocation<'_>) -> Result<()> {
        Ok(())
    }

    fn lend(held: &mut Self::Held) -> Result<Self::Lent<'_>>;

    fn give_back(_: Self::Held, _: &mut Invocation<'_>) {}
}

pub enum ByValue {}
pub enum ByReference {}
pub enum ByMutableReference {}

impl<T: FromValue> Parameter<ByValue> for T {
    const DESCRIPTION: Description = Description {
        takes_argument: true,
        is_optional: T::IS_OPTIONAL,
        object_type: None,
    };
    type Held = Option<T>;
    type Lent<'a> = T;

    #[inline]
    fn fetch(call: &mut Invocation<'_>) -> Result<Option<T>> {
        call.convert().map(Some)
    }

    #[inline]
    fn lend(held: &mut Option<T>) -> Result<T> {
        held.take()
            .ok_or_else(|| internal_error("an argument was passed twice"))
    }
}

impl<T: HostObject> Parameter<ByReference> for &T {
    const DESCRIPTION: Description = Description::of_object::<T>();
    type Held = Value;
    type Lent<'a> = &'a T;

    fn fetch(call: &mut Invocation<'_>) -> Result<Value> {
        let cell = call.object_cell::<T>()?;
        Ok(call.machine()?.state.content(&cell).clone())
    }

    fn lend(held: &mut Value) -> Result<&T> {
        held.instance_of()
    }
}

/// An object that a host function is changing.
pub struct Loan {
    cell: Arc<Cell>,
    /// The content of the cell, once it is claimed.
    content: Value,
    bytes_before: usize,
}

impl<T: HostObject> Parameter<ByMutableReference> for &mut T {
    const DESCRIPTION: Description = Description::of_object::<T>();
    type Held = Loan;
    type Lent<'a> = &'a mut T;

    fn fetch(call: &mut Invocation<'_>) -> Result<Loan> {
        Ok(Loan {
            cell: call.object_cell::<T>()?,
            content: Value::NIL,
            bytes_before: 0,
        })
    }

    fn claim(loan: &mut Loan, call: &mut Invocation<'_>) -> Result<()> {
        let name = call.name;
        let machine = call.machine()?;
        let content = machine
            .change_object::<T>(&loan.cell)
            .map_err(|error| error.within(name))?;
        loan.bytes_before = content.instance_bytes();
        loan.content = std::mem::replace(content, Value::absent(Absence::Moved));
        Ok(())
    }

    fn lend(loan: &mut Loan) -> Result<&mut T> {
        loan.content.instance_mut()
    }

    fn give_back(loan: Loan, call: &mut Invocation<'_>) {
        if let (false, Ok(machine)) = (loan.content.is_nil(), call.machine()) {
            machine.state.cells.set(&loan.cell, loan.content);
            machine.count_growth(&loan.cell, loan.bytes_before);
        }
    }
}
