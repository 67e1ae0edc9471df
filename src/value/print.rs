//! Printing values as text.
//!
//! The printer keeps its unfinished containers on a stack of [`Task`]s, so deep data cannot
//! overflow the native stack. Shared structure can make a small value enormous to print, so the
//! printer always has a bound on the length of its text.

use std::fmt::{self, Write};

use unicode_general_category::{GeneralCategory, get_general_category};

use super::number::{Number, charge_product};
use super::{Contents, Object, Repr, Role, Text, Value, weigh};
use crate::bytecode::FunctionKind;
use crate::error::{ErrorDetail, Result, error};
use crate::limits::Meter;

const DISPLAY_BYTES: usize = 64 << 20;
const BRIEF_BYTES: usize = 60;
const SHORTEST_ENTRY_BYTES: usize = "1 2 ".len();
/// If the text grows past this size, the value is weighed before it is printed in full.
const SMALL_BYTES: usize = 4 << 10;

/// How a language writes values: the settings of the reader and the printer.
#[derive(Clone, Copy)]
pub(crate) struct Notation {
    /// Whether the only data are unsigned floats, symbols, `[lists]`, and strings that stand for
    /// lists of characters.
    pub minimal: bool,
    /// Whether text is split into ChrysaLisp's tokens.
    pub is_chrysalisp: bool,
    /// How the undefined value is printed.
    pub undefined: &'static str,
}

impl Notation {
    pub const STANDARD: Self = Self {
        minimal: false,
        is_chrysalisp: false,
        undefined: "#<undefined>",
    };
}

/// The state that a host's objects are printed as they are in. Without one, a shortened form has
/// only their types, and printing in full fails with [`ErrorDetail::NeedsState`].
pub(crate) type Objects<'a> = Option<&'a dyn Contents>;

pub(crate) struct Printer<'m> {
    notation: Notation,
    text: String,
    /// Printing stops once the text is longer than this.
    room: usize,
    /// Pays for the digits of large integers. Without one, those that cannot fit are left out.
    meter: Option<&'m mut Meter>,
    objects: Objects<'m>,
}

/// Something that remains to be printed.
enum Task<'a> {
    Value(&'a Value),
    /// What follows an item of a list, and the closing bracket.
    Rest(&'a Value, char),
    /// The remaining parts of a container, the separator to print before the next one, and the
    /// closing bracket.
    Parts(Box<dyn Iterator<Item = &'a Value> + 'a>, &'static str, char),
    Close(char),
}

impl<'m> Printer<'m> {
    /// Prints the whole value, or fails if that would exceed the meter's limits.
    pub fn print(
        value: &Value,
        notation: Notation,
        objects: Objects<'m>,
        meter: &'m mut Meter,
    ) -> Result<String> {
        let mut printer = Printer {
            notation,
            text: String::new(),
            room: SMALL_BYTES,
            meter: Some(meter),
            objects,
        };
        printer.value(value)?;
        let mut text = printer.text;
        if text.len() > SMALL_BYTES {
            let weight = weigh(value, meter)?.bytes;
            meter.charge(weight / 4)?;
            let mut printer = Printer {
                notation,
                text: String::new(),
                room: meter.limits.memory,
                meter: Some(meter),
                objects,
            };
            printer.value(value)?;
            text = printer.text;
        }
        meter.reserve(text.len())?;
        Ok(text)
    }

    /// The printed form, cut off with `...` after `room` bytes.
    pub fn shortened(
        value: &Value,
        notation: Notation,
        objects: Objects<'m>,
        room: usize,
    ) -> String {
        let mut printer = Printer {
            notation,
            text: String::new(),
            room,
            meter: None,
            objects,
        };
        // Only a meter can fail.
        let _ = printer.value(value);
        if printer.text.len() > room {
            printer
                .text
                .truncate(printer.text.floor_char_boundary(room));
            printer.text.push_str("...");
        }
        printer.text
    }

    fn value(&mut self, value: &Value) -> Result<()> {
        let mut tasks = Vec::new();
        self.start(value, &mut tasks)?;
        while self.text.len() <= self.room
            && let Some(task) = tasks.pop()
        {
            match task {
                Task::Value(value) => self.start(value, &mut tasks)?,
                Task::Close(bracket) => self.text.push(bracket),
                Task::Rest(rest, bracket) if rest.is_nil() => self.text.push(bracket),
                Task::Rest(rest, bracket) => {
                    self.text
                        .push_str(if rest.as_pair().is_some() { " " } else { " . " });
                    tasks.extend(match rest.as_pair() {
                        Some((item, rest)) => [Task::Rest(rest, bracket), Task::Value(item)],
                        None => [Task::Close(bracket), Task::Value(rest)],
                    });
                }
                Task::Parts(mut parts, separator, bracket) => match parts.next() {
                    Some(part) => {
                        self.text.push_str(separator);
                        tasks.extend([Task::Parts(parts, " ", bracket), Task::Value(part)]);
                    }
                    None => self.text.push(bracket),
                },
            }
        }
        Ok(())
    }

    /// Prints an atom, or opens a container and leaves the rest of it in `tasks`.
    fn start<'a>(&mut self, value: &'a Value, tasks: &mut Vec<Task<'a>>) -> Result<()> {
        self.meter.as_ref().map_or(Ok(()), |meter| meter.poll())?;
        if let Some((head, rest)) = value.as_pair() {
            self.open_list(value, head, rest, tasks);
        } else if let Some(parts) = self.parts_of(value) {
            let (opening, separator, bracket) = match value.object() {
                _ if value.as_vector().is_some() => ("(vector".to_owned(), " ", ')'),
                Some(Object::Tagged(name, _)) => (format!("<{name}"), " ", '>'),
                _ => ("{".to_owned(), "", '}'),
            };
            self.text.push_str(&opening);
            tasks.push(Task::Parts(parts, separator, bracket));
        } else if let Some(number @ Number::Big(big)) = value.as_number() {
            match &mut self.meter {
                Some(meter) => charge_product(number.words(), number.words(), meter)?,
                None if big.bits() / 4 > self.room.clamp(1_000, 1 << 20) as u64 => {
                    self.text += &format!("#<integer of {} bits>", big.bits());
                    return Ok(());
                }
                None => {}
            }
            self.text += &big.to_string();
        } else if let Some(cell) = value.object_cell() {
            if self.objects.is_none() && self.meter.is_some() {
                let error = error!(Type, "{} cannot be printed here", value.brief());
                return Err(error.with_detail(ErrorDetail::NeedsState));
            }
            let content = self.objects.map(|objects| objects.of(cell));
            let _ = self.atom(
                content
                    .filter(|content| content.instance().is_some())
                    .unwrap_or(value),
            );
        } else {
            // Writing to a string cannot fail.
            let _ = self.atom(value);
        }
        Ok(())
    }

    /// What a container holds. A large map is not sorted if only its first entries have room.
    fn parts_of<'a>(&self, value: &'a Value) -> Option<Box<dyn Iterator<Item = &'a Value> + 'a>> {
        match value.as_map() {
            Some(map) if self.room / SHORTEST_ENTRY_BYTES < map.len() => {
                Some(Box::new(map.first_entries().flat_map(<[_; 2]>::from)))
            }
            _ => value.parts(),
        }
    }

    fn open_list<'a>(
        &mut self,
        list: &'a Value,
        head: &'a Value,
        rest: &'a Value,
        tasks: &mut Vec<Task<'a>>,
    ) {
        let room = self.room - self.text.len().min(self.room);
        if self.notation.minimal
            && list
                .items()
                .take(room)
                .all(|item| matches!(item.0, Repr::Char(_)))
        {
            self.text.push('"');
            self.text.extend(
                list.items()
                    .take(room)
                    .filter_map(|item| item.character().ok()),
            );
            return self.text.push('"');
        }
        // A list or map literal that has been read but not evaluated shows as it was written.
        let literal = head
            .builtin()
            .map(|builtin| builtin.name())
            .filter(|name| matches!(*name, "[]" | "{}"));
        if let Some(brackets) = literal.filter(|_| rest.is_nil() || rest.as_pair().is_some()) {
            let (opening, closing) = if brackets == "[]" {
                ('[', ']')
            } else {
                ('{', '}')
            };
            self.text.push(opening);
            return tasks.push(Task::Parts(Box::new(rest.items()), "", closing));
        }
        let (opening, closing) = if self.notation.minimal {
            ('[', ']')
        } else {
            ('(', ')')
        };
        self.text.push(opening);
        tasks.extend([Task::Rest(rest, closing), Task::Value(head)]);
    }

    fn atom(&mut self, value: &Value) -> fmt::Result {
        let out = &mut self.text;
        let minimal = self.notation.minimal;
        match &value.0 {
            Repr::Nil(_) => out.write_str(if minimal { "[]" } else { "()" }),
            Repr::Undefined => out.write_str(self.notation.undefined),
            Repr::False => out.write_str("false"),
            Repr::True => out.write_str("true"),
            Repr::Int(number) => write!(out, "{number}"),
            Repr::Float(number) if minimal => write!(out, "{}", number.get() + 0.0),
            Repr::Float(number) => write!(out, "{:?}", number.get()),
            Repr::Char(char) if minimal => write!(out, "'{}'", char.get()),
            Repr::Char(char) => character(out, char.get()),
            Repr::Symbol(symbol) => {
                let name = symbol.name();
                out.write_str(
                    name[..name.ceil_char_boundary(self.room.saturating_add(1))]
                        .trim_start_matches('\0'),
                )
            }
            Repr::Text(text) => string(out, text, self.room),
            _ if let Some(bytes) = value.as_bytes() => {
                out.push_str("(bytes");
                let mut shown = bytes.iter().take(self.room / 2 + 1);
                shown.try_for_each(|byte| write!(out, " {byte}"))?;
                out.write_char(')')
            }
            _ if minimal && value.is_callable() => out.write_str("<function>"),
            _ if minimal && value.role().is_some() => out.write_str("<specialform>"),
            _ => opaque(out, value),
        }
    }
}

fn opaque(out: &mut String, value: &Value) -> fmt::Result {
    let label = |role: Role| {
        if role == Role::Function {
            "builtin"
        } else {
            role.type_name()
        }
    };
    let (label, name) = match (&value.0, value.object()) {
        (Repr::Builtin(builtin), _) => (label(builtin.role), builtin.name()),
        (_, Some(Object::Host(function))) => (label(function.role), &*function.name),
        (Repr::Closure(closure), _) => match closure.code.kind {
            FunctionKind::Dynamic => ("dyn-lambda", closure.code.name()),
            FunctionKind::Macro => ("macro", closure.code.name()),
            _ => ("lambda", closure.code.name()),
        },
        (_, Some(Object::Package(name))) => ("package", *name),
        (_, Some(Object::Instance(instance))) => return out.write_str(&instance.object.printed()),
        (_, Some(Object::Opaque(name, _))) => ("opaque", *name),
        _ => return write!(out, "#<{}>", value.type_name()),
    };
    write!(out, "#<{label}:{name}>")
}

fn character(out: &mut String, char: char) -> fmt::Result {
    match char {
        ' ' => out.write_str("#\\space"),
        '\n' => out.write_str("#\\newline"),
        '\t' => out.write_str("#\\tab"),
        '\r' => out.write_str("#\\return"),
        _ if is_graphic(char) && !char.is_whitespace() => write!(out, "#\\{char}"),
        _ => write!(out, "#\\x{:02X}", u32::from(char)),
    }
}

fn string(out: &mut String, text: &Text, room: usize) -> fmt::Result {
    out.push('"');
    for char in text.pieces().flat_map(str::chars) {
        match (char, u32::from(char)) {
            _ if out.len() > room => break,
            ('"' | '\\', _) => write!(out, "\\{char}")?,
            ('\n', _) => out.push_str("\\n"),
            ('\r', _) => out.push_str("\\r"),
            ('\t', _) => out.push_str("\\t"),
            _ if is_graphic(char) => out.push(char),
            (_, code @ ..=0xFF) => write!(out, "\\x{code:02X}")?,
            (_, code @ ..=0xFFFF) => write!(out, "\\u{code:04X}")?,
            (_, code) => write!(out, "\\U{code:06X}")?,
        }
    }
    out.write_char('"')
}

/// Whether a character is in one of the Unicode categories L, M, N, P, S and Zs.
pub(crate) fn is_graphic(char: char) -> bool {
    use GeneralCategory::{
        Control, Format, LineSeparator, ParagraphSeparator, PrivateUse, Surrogate, Unassigned,
    };
    let category = get_general_category(char);
    !matches!(
        category,
        Control | Format | Surrogate | PrivateUse | Unassigned | LineSeparator | ParagraphSeparator
    )
}

impl Value {
    /// The start of the printed form, for messages.
    pub(crate) fn brief(&self) -> String {
        Printer::shortened(self, Notation::STANDARD, None, BRIEF_BYTES)
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = Printer::shortened(
            self,
            Notation::STANDARD,
            None,
            f.precision().unwrap_or(DISPLAY_BYTES),
        );
        f.write_str(&if f.alternate() {
            super::lay_out(&text)
        } else {
            text
        })
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
