//! Finding the mistake behind an error.
//!
//! An operator is looked up after its arguments, so `(defunn sq (x) x)` fails at `sq`. All of this
//! runs only once nothing has caught an error, so code that works pays nothing.

use std::cmp::Reverse;
use std::ops::Range;

use super::foreign;
use crate::compute::Machine;
use crate::compute::call_stack::Position;
use crate::error::{Error, ErrorDetail, ErrorKind, Location, Source};
use crate::expr::{Kind, Node, VarRef};
use crate::read::{Author, read_all};
use crate::value::{Role, Symbol, Value};

/// So many of the innermost and of the outermost calls are searched for an unbound operator.
const SEARCHED_CALLS: usize = 8;
/// A longer form is not read again to find a name in it.
const LONGEST_REREAD: usize = 1 << 16;

/// What is wrong with an operator, and where it stands.
type Complaint = (String, Option<Location>);

impl Machine {
    pub(super) fn explain(&mut self, error: Error) -> Error {
        let (error, complaint) = match error.detail().clone() {
            _ if error.kind() == ErrorKind::Limit => return error,
            ErrorDetail::Missing(name) => {
                let place = error.location().and_then(|form| self.place_of(&name, form));
                let hint = self.hint(&name);
                let complaint = self.bad_operator(&error);
                let error = error.moved_to(place).with_detail(ErrorDetail::None);
                match hint.filter(|_| complaint.is_none()) {
                    Some(hint) => (error.reworded(|message| format!("{message}; {hint}")), None),
                    None => (error, complaint),
                }
            }
            ErrorDetail::InUnknownCall(name, location, runs_at_once) => {
                // In a function, the operator may well be defined further on.
                let is_mistake = runs_at_once || self.hint(&name).is_some();
                let complaint = is_mistake.then(|| (self.not_bound(&name), location));
                (error.with_detail(ErrorDetail::None), complaint)
            }
            ErrorDetail::None => {
                let complaint = self.bad_operator(&error);
                (error, complaint)
            }
            _ => return error,
        };
        let Some((complaint, location)) = complaint else {
            return foreign::with_advice(error);
        };
        let stop = if complaint.ends_with('?') { "" } else { "." };
        let place = error.location().map(|place| format!(" at {place}"));
        let place = place.unwrap_or_default();
        error
            .reworded(|message| format!("{complaint}{stop} Its arguments failed{place}: {message}"))
            .without_usage()
            .moved_to(location)
            .with_detail(ErrorDetail::Explained)
    }

    fn not_bound(&mut self, name: &str) -> String {
        let brief = &name[..name.floor_char_boundary(200)];
        let hint = self.hint(brief).map(|hint| format!("; {hint}"));
        format!("{brief} is not bound{}", hint.unwrap_or_default())
    }

    /// The outermost call in progress that could not have been made even if its arguments had
    /// succeeded.
    fn bad_operator(&mut self, error: &Error) -> Option<Complaint> {
        if self.settings.language.grammar.scopes_by_name
            || self.state.global(Symbol::RESOLVE_CALLABLE).is_some()
        {
            return None;
        }
        let outermost = self.calls.positions().rev().take(SEARCHED_CALLS);
        let mut positions: Vec<_> = outermost.collect();
        let first_inner = positions.len();
        positions.extend(self.calls.positions().take(SEARCHED_CALLS));
        positions[first_inner..].reverse();
        positions
            .into_iter()
            .find_map(|position| self.bad_operator_at(position, error))
    }

    fn bad_operator_at(&mut self, position: Position, error: &Error) -> Option<Complaint> {
        let code = self.calls.code_at(position);
        let function = code.definition.0.clone().filter(|_| code.home.is_nil())?;
        let waiting_at = self.calls.site_at(position)?.location.clone()?;
        let mut defined = Vec::new();
        let mut calls = Vec::new();
        for node in function.nodes() {
            self.meter.charge(1).ok()?;
            match &node.kind {
                Kind::Define(VarRef::Global(name), _) => defined.push(*name),
                Kind::Call(nodes) if is_in_arguments(&waiting_at, nodes) => calls.push(nodes),
                _ => {}
            }
        }
        calls.into_iter().find_map(|nodes| {
            let operator = nodes.last()?;
            let Kind::Get(VarRef::Global(name)) = operator.kind else {
                return None;
            };
            let complaint = match self.state.global(name) {
                None if defined.contains(&name) => return None,
                None => self.not_bound(&name.name()),
                Some(value) if value.role().is_some_and(|role| role != Role::Function) => format!(
                    "{name} is no function, and works only in the top-level forms after its \
                     definition or import"
                ),
                Some(value) => foreign::misuse(&value, nodes.len() - 1, error.kind())?.to_owned(),
            };
            Some((complaint, operator.location.clone()))
        })
    }

    /// What to write in place of a name that is not bound.
    fn hint(&mut self, missing: &str) -> Option<String> {
        let is_bound = |name: &str| Symbol::existing(name).and_then(|name| self.state.global(name));
        let advice = foreign::advice(missing, |name| is_bound(name).is_some());
        advice
            .filter(|_| !self.settings.language.grammar.scopes_by_name)
            .or_else(|| Some(format!("did you mean {}?", self.near_name(missing)?)))
    }

    /// The visible name that `missing` is most likely a typo for.
    fn near_name(&mut self, missing: &str) -> Option<&'static str> {
        let _ = self.meter.charge(self.state.visible_names().count());
        let code = self.calls.code();
        let locals = code
            .locals_at(self.calls.at().current())
            .map(|local| local.name);
        let enclosing = code.enclosing.items().filter_map(Value::to_symbol);
        let names = locals.chain(enclosing).chain(self.state.visible_names());
        let names = names
            .filter(|name| !name.is_hidden())
            .filter_map(Symbol::interned_name);
        let ranked =
            names.filter_map(|name| Some((typos(name, missing)?, Reverse(name.len()), name)));
        ranked.min().map(|(.., name)| name)
    }

    /// Where a name is written in a form. A name has no location of its own, so one that went
    /// through a macro has only that of the macro's use.
    fn place_of(&mut self, name: &str, form: &Location) -> Option<Location> {
        let text = &form.source().text()[form.range()];
        if text == name || text.len() > LONGEST_REREAD {
            return None;
        }
        let source = Source::verbatim("", text);
        let notation = self.settings.language.notation;
        let forms = read_all(&source, notation, Author::Program, &mut self.meter).ok()?;
        let Range { start, end } = first_use(name, &forms.first()?.value)?;
        let offset = form.range().start;
        Some(form.source().locate(offset + start..offset + end))
    }
}

/// Whether a location lies in one of a call's arguments. The nodes that a macro made all have the
/// location of its use, which says nothing.
fn is_in_arguments(place: &Location, call: &[Node]) -> bool {
    let holds_place = |node: &Node| {
        node.location
            .as_ref()
            .is_some_and(|own| own.contains(place))
    };
    call.split_last().is_some_and(|(operator, arguments)| {
        arguments.iter().any(holds_place) && !holds_place(operator)
    })
}

/// The bytes of the first occurrence of a name in a form that was just read, outside any quote.
fn first_use(name: &str, form: &Value) -> Option<Range<usize>> {
    let mut lists = vec![form];
    let mut uses = Vec::new();
    while let Some(list) = lists.pop() {
        if list.items().next().and_then(Value::to_symbol) == Some(Symbol::QUOTE) {
            continue;
        }
        for (index, item) in list.items().enumerate() {
            if item.as_symbol() == Some(name) {
                uses.extend(list.origin().and_then(|origin| origin.item(index)));
            }
            lists.push(item);
        }
    }
    uses.iter()
        .map(Location::range)
        .min_by_key(|range| range.start)
}

/// How many slips of the fingers turn one name into another, if that is a likely story. Changing
/// one letter of a short name gives too many unrelated words, such as `add` for `and`.
fn typos(name: &str, typed: &str) -> Option<usize> {
    let length = typed.chars().count();
    if name == typed || name.len().abs_diff(typed.len()) > 4 {
        return None;
    }
    if name.eq_ignore_ascii_case(typed) {
        return Some(0);
    }
    let distance = strsim::osa_distance(name, typed);
    let is_likely = match distance {
        1 if length <= 4 => length >= 3 && strsim::hamming(name, typed) != Ok(1),
        1 => true,
        2 => length >= 8 && name.chars().next() == typed.chars().next(),
        _ => false,
    };
    is_likely.then_some(distance)
}
