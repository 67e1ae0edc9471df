//! How large a value is when written out, found without writing it.
//!
//! Shared structure can make that size exponential in the memory that the value takes. Whatever
//! must visit a value as a tree weighs it first, and so fails at once instead of after filling the
//! memory limit.

use crate::error::Result;
use crate::limits::Meter;
use crate::value::{IdMap, Object, Repr, Value};

pub(crate) struct Weight<'a> {
    /// A lower bound on the length of the printed form.
    pub bytes: usize,
    /// The first part that is not data, such as a function. A value with one cannot be a key.
    pub first_without_order: Option<&'a Value>,
}

enum Task<'a> {
    Visit(&'a Value),
    Parts(Box<dyn Iterator<Item = &'a Value> + 'a>),
    /// Marks the end of a shared container, whose weight can now be remembered. The fields are its
    /// address and the total weight when it began.
    Remember(usize, usize),
}

/// Weighs a value, in time proportional to its size in memory. Fails if it is heavier than the
/// memory limit.
pub(crate) fn weigh<'a>(value: &'a Value, meter: &Meter) -> Result<Weight<'a>> {
    let mut weight = Weight {
        bytes: 0,
        first_without_order: None,
    };
    let mut known = IdMap::<usize, usize>::default();
    let mut tasks = Vec::new();
    let mut first = Some(Task::Visit(value));
    while let Some(task) = first.take().or_else(|| tasks.pop()) {
        match task {
            Task::Remember(address, before) => drop(known.insert(address, weight.bytes - before)),
            Task::Parts(mut parts) => {
                first = parts.next().map(Task::Visit);
                tasks.extend(first.is_some().then_some(Task::Parts(parts)));
            }
            Task::Visit(value) => {
                let pair = value.as_pair();
                let shared = value
                    .link()
                    .filter(|link| link.owners > 1 && value.has_identity() && value.has_order());
                if let Some(link) = shared {
                    if let Some(bytes) = known.get(&link.address) {
                        weight.bytes += bytes;
                        meter.afford(weight.bytes)?;
                        continue;
                    }
                    tasks.push(Task::Remember(link.address, weight.bytes));
                }
                if let Some((car, cdr)) = pair {
                    tasks.push(Task::Visit(cdr));
                    first = Some(Task::Visit(car));
                }
                tasks.extend(value.parts().map(Task::Parts));
                weight.add(value);
                meter.afford(weight.bytes)?;
                meter.poll()?;
            }
        }
    }
    Ok(weight)
}

impl<'a> Weight<'a> {
    fn add(&mut self, value: &'a Value) {
        self.bytes += match (&value.0, value.object()) {
            (Repr::Nil(_), _) => 0,
            (Repr::Text(text), _) => text.len() + 2,
            (Repr::Symbol(symbol), _) => symbol.interned_name().map_or(1, str::len),
            (_, Some(Object::Big(number))) => (number.bits() / 4) as usize,
            (_, Some(Object::Bytes(bytes))) => 2 * bytes.len() + 1,
            _ => 1,
        };
        if !value.has_order() {
            self.first_without_order.get_or_insert(value);
        }
    }
}
