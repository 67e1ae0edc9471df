//! Reads values from bytes.
//!
//! Everything that is read is validated. A checksum catches accidental damage, but a forged file
//! can have valid checksums.

use std::collections::HashMap;
use std::sync::Arc;

use num_bigint::BigInt;

use super::object_table::{FileObject, ObjectTable};
use super::wire::{ByteReader, ObjectTag, ValueTag, ensure, malformed};
use crate::builtins::{FINISHES, find_package};
use crate::bytecode::{Code, FunctionKind};
use crate::compute::{PointCache, Rebuilder, Settings};
use crate::dialect::saved_builtin;
use crate::environment::Environment;
use crate::error::{Location, Result, Source, bail, error};
use crate::expr::Function;
use crate::limits::Meter;
use crate::lower::Lowered;
use crate::state::{Layer, State};
use crate::value::Text;
use crate::value::{
    Blank, CellIds, Closure, IdSet, Nested, Notation, Object, Origin, Repr, Slot, Symbol, Value,
    number, weigh,
};

/// How many bytes of copied code each byte of a file may ask for.
const COPIES_PER_BYTE: usize = 512;

pub(crate) struct Decoder {
    objects: Vec<FileObject>,
    /// The numbers of the functions that are already part of another function. None may be part of
    /// two, or lowering could take exponential time.
    pub nested: IdSet<usize>,
    host_functions: HashMap<Box<str>, Value>,
    /// The bindings that the supplier has registered host functions with, and their layers.
    registered: Vec<(usize, Symbol, Slot)>,
    lowered: Lowered,
    points: PointCache,
    /// The supplier's settings, which have its types of object.
    settings: triomphe::Arc<Settings>,
    /// How many more bytes may be spent on copies of code for other homes, and on stacks.
    room_for_copies: usize,
    pub ids: CellIds,
    pub(super) meter: Meter,
}

impl Decoder {
    /// A decoder that takes host functions from the global layers of an environment.
    pub fn new(supplier: &Environment) -> Self {
        let mut host_functions = HashMap::new();
        for (_, slot) in supplier
            .state
            .globals
            .layers()
            .flat_map(|layer| layer.table.unordered())
        {
            if let Some(function) = slot.value.host_function() {
                host_functions
                    .entry(function.name.clone())
                    .or_insert_with(|| slot.value.clone());
            }
        }
        let registered = supplier.state.globals.layers().flat_map(|layer| {
            let slots = layer.table.unordered().filter(|(name, slot)| {
                slot.value
                    .host_function()
                    .is_some_and(|function| *function.name == *name.name())
            });
            let mut slots: Vec<_> = slots
                .map(|(name, slot)| (layer.level, name, slot.clone()))
                .collect();
            slots.sort_by_key(|(.., slot)| slot.rank);
            slots
        });
        let meter = Meter::new(
            supplier.limits().steps(u64::MAX),
            supplier.settings.interrupt.clone(),
        );
        Self {
            objects: Vec::new(),
            nested: IdSet::default(),
            points: PointCache::default(),
            host_functions,
            registered: registered.collect(),
            lowered: Lowered::new(supplier.settings.lowering()),
            settings: supplier.settings.clone(),
            room_for_copies: supplier.limits().memory / 128,
            ids: CellIds::default(),
            meter,
        }
    }

    /// Binds the supplier's host functions in the oldest state, so that all later ones inherit
    /// them. A name that the state has given a meaning of its own keeps it.
    pub fn add_host_functions(&self, state: &mut State) {
        for (level, name, slot) in &self.registered {
            let is_builtin = |(_, value, _): (usize, &Value, _)| {
                value
                    .builtin()
                    .is_some_and(|builtin| builtin.name() == name.name())
            };
            if state.globals.find(*name).is_none_or(is_builtin) {
                let level = state.globals.level.min(*level);
                Layer::layer_mut(&mut state.globals, level).table.bind(
                    *name,
                    slot.value.clone(),
                    slot.access,
                );
            }
        }
    }

    /// Numbers a value as if it had been read.
    pub fn add(&mut self, value: Value) {
        self.objects.push(FileObject::Value(value));
    }

    /// Gives the table that an encoder needs in order to append to the file that was read.
    pub fn into_table(self) -> ObjectTable {
        let mut table = ObjectTable::default();
        self.objects
            .into_iter()
            .for_each(|object| table.add(object));
        table
    }

    /// Reads the new objects at the start of a record.
    pub fn objects(&mut self, input: &mut ByteReader<'_>) -> Result<()> {
        self.room_for_copies = self
            .room_for_copies
            .saturating_add(input.0.len().saturating_mul(COPIES_PER_BYTE));
        loop {
            let object = match input.tag()? {
                ObjectTag::End => return Ok(()),
                ObjectTag::Source => {
                    FileObject::Source(Source::verbatim(input.text()?, input.text()?))
                }
                ObjectTag::Function => {
                    FileObject::Function(Arc::new(self.function_definition(input)?))
                }
                tag @ (ObjectTag::LocatedFunction | ObjectTag::DocumentedFunction) => {
                    let documentation = match tag {
                        ObjectTag::DocumentedFunction => Some(input.text()?.into()),
                        _ => None,
                    };
                    let location = self.location(input)?;
                    let optional = input.index()?;
                    let function = self.function_definition(input)?;
                    ensure(optional <= function.positional)?;
                    FileObject::Function(Arc::new(Function {
                        documentation,
                        location,
                        optional,
                        ..function
                    }))
                }
                ObjectTag::Code => {
                    let code = self.lowered.code_of(&self.function(input.index()?)?);
                    let home = self.value(input)?;
                    FileObject::Code(self.at_home(code, &home)?)
                }
                tag => FileObject::Value(self.value_object(tag, input)?),
            };
            self.meter.poll()?;
            self.objects.push(object);
        }
    }

    /// Copies code for a home. It is the one thing that a few bytes can ask for any amount of.
    fn at_home(&mut self, code: triomphe::Arc<Code>, home: &Value) -> Result<triomphe::Arc<Code>> {
        if home.is_nil() {
            return Ok(code);
        }
        let room = self.room_for_copies.checked_sub(code.copy_bytes());
        self.room_for_copies = room.ok_or_else(|| {
            error!(
                Limit,
                "it has far more copies of functions than its size suggests; \
                 if it is trusted, raise the memory limit"
            )
        })?;
        Ok(code.at_home(home))
    }

    fn value_object(&mut self, tag: ObjectTag, input: &mut ByteReader<'_>) -> Result<Value> {
        Ok(match tag {
            ObjectTag::Symbol => Value::symbol(input.text()?),
            ObjectTag::Text => input.text()?.into(),
            ObjectTag::Message => Text::message(input.text()?, self.location(input)?).into(),
            ObjectTag::Bytes => Object::Bytes(input.bytes()?.into()).into(),
            ObjectTag::Big => Some(number::integer(BigInt::from_signed_bytes_le(
                input.bytes()?,
            )))
            .filter(Value::is_counted)
            .ok_or_else(malformed)?,
            ObjectTag::Package => find_package(input.text()?).ok_or_else(malformed)?,
            ObjectTag::Pair => {
                Value::cons(self.value(input)?, self.value(input)?).written_at(self.origin(input)?)
            }
            ObjectTag::Tagged => {
                Object::Tagged(input.text()?.into(), Nested(self.value(input)?)).into()
            }
            ObjectTag::Parsed => Object::Parsed(self.code(input, true)?).into(),
            ObjectTag::Closure => Closure::value(
                self.code(input, false)?,
                input.many(|input| self.value(input))?.into(),
            ),
            ObjectTag::Cell | ObjectTag::Scope | ObjectTag::Coroutine => {
                let name = self.symbol(input)?;
                let initial = self.value(input)?;
                let cell = self.ids.cell(name, initial);
                Value(match tag {
                    ObjectTag::Scope => Repr::Scope(cell),
                    ObjectTag::Coroutine => Repr::Coroutine(cell),
                    _ => Repr::Cell(cell),
                })
            }
            ObjectTag::Stack => {
                let entries = self.value(input)?;
                let stack = self.rebuilder(Notation::STANDARD).coroutine(&entries);
                Object::Stack(Nested(stack.ok_or_else(malformed)?)).into()
            }
            ObjectTag::RecursiveCell => {
                let name = self.symbol(input)?;
                let recipe = self.value(input)?;
                Value(Repr::Cell(self.ids.recursive_cell(name, recipe)))
            }
            ObjectTag::Handle => {
                let cell = self.value(input)?.cell().ok_or_else(malformed)?.clone();
                cell.set_is_the_hosts(input.tag()?);
                Object::Handle(cell).into()
            }
            ObjectTag::Instance => self.instance(input.text()?, &self.value(input)?)?,
            ObjectTag::Continuation => self.continuation(input)?,
            ObjectTag::Vector => self.vector(input)?,
            ObjectTag::Map => self.map(input)?,
            ObjectTag::Contents => self.scope(input)?,
            ObjectTag::Builtin => {
                let name = input.text()?;
                saved_builtin(name)
                    .ok_or_else(|| {
                        error!(
                            Host,
                            "it needs the builtin {name}, which this release does not have"
                        )
                    })?
                    .value()
            }
            ObjectTag::Host => {
                let name = input.text()?;
                self.host_functions.get(name).cloned().ok_or_else(|| {
                    error!(
                        Host,
                        "it needs the host function {name}; register that first"
                    )
                })?
            }
            ObjectTag::End
            | ObjectTag::Source
            | ObjectTag::Function
            | ObjectTag::LocatedFunction
            | ObjectTag::DocumentedFunction
            | ObjectTag::Code => {
                return Err(malformed());
            }
        })
    }

    /// What makes stacks from their entries, with any sources among them in this notation.
    pub fn rebuilder(&mut self, notation: Notation) -> Rebuilder<'_> {
        Rebuilder {
            points: &mut self.points,
            finishes: &FINISHES,
            notation,
            meter: &mut self.meter,
            room: &mut self.room_for_copies,
        }
    }

    fn instance(&self, name: &str, saved: &Value) -> Result<Value> {
        let Some(object_type) = self.settings.object_types.get(name) else {
            bail!(
                Host,
                "it needs the host's object type {name}; register that first"
            );
        };
        // Shared structure could make a small file stand for an endless object.
        weigh(saved, &self.meter)?;
        (object_type.load)(saved).map_err(|error| {
            error.reworded(|cause| format!("its object of type {name} cannot be loaded: {cause}"))
        })
    }

    pub fn value(&self, input: &mut ByteReader<'_>) -> Result<Value> {
        Ok(match input.tag()? {
            ValueTag::Nil => Value::NIL,
            ValueTag::Blank => Value(Repr::Nil(Blank(input.index()? as u64))),
            ValueTag::Undefined => Value::UNDEFINED,
            ValueTag::False => Value(Repr::False),
            ValueTag::True => Value(Repr::True),
            ValueTag::Globals => Value(Repr::Globals),
            ValueTag::Int => input.signed()?.into(),
            ValueTag::Float => number::float(f64::from_bits(input.number()?.swap_bytes()))
                .map_err(|_| malformed())?,
            ValueTag::Char => char::from_u32(input.index()? as u32)
                .ok_or_else(malformed)?
                .into(),
            ValueTag::Layer => Value(Repr::Layer(input.index()?)),
            ValueTag::Absent => Value::absent(input.tag()?),
            ValueTag::Generated => Symbol::generated(input.number()?).into(),
            ValueTag::Object => self.numbered_value(input.index()?)?,
        })
    }

    pub(super) fn numbered_value(&self, number: usize) -> Result<Value> {
        if let Some(FileObject::Value(value)) = self.objects.get(number) {
            Ok(value.clone())
        } else {
            Err(malformed())
        }
    }

    pub fn symbol(&self, input: &mut ByteReader<'_>) -> Result<Symbol> {
        self.value(input)?.to_symbol().ok_or_else(malformed)
    }

    pub fn source(&self, input: &mut ByteReader<'_>) -> Result<&Source> {
        if let Some(FileObject::Source(source)) = self.objects.get(input.index()?) {
            Ok(source)
        } else {
            Err(malformed())
        }
    }

    pub fn function(&self, number: usize) -> Result<Arc<Function>> {
        if let Some(FileObject::Function(function)) = self.objects.get(number) {
            Ok(function.clone())
        } else {
            Err(malformed())
        }
    }

    fn code(&self, input: &mut ByteReader<'_>, is_top_level: bool) -> Result<triomphe::Arc<Code>> {
        match self.objects.get(input.index()?) {
            Some(FileObject::Code(code))
                if (code.kind == FunctionKind::TopLevel) == is_top_level =>
            {
                Ok(code.clone())
            }
            _ => Err(malformed()),
        }
    }

    pub fn location(&self, input: &mut ByteReader<'_>) -> Result<Option<Location>> {
        if !input.tag()? {
            return Ok(None);
        }
        let source = self.source(input)?;
        range(source, input).map(|range| Some(source.locate(range)))
    }

    fn origin(&self, input: &mut ByteReader<'_>) -> Result<Option<Origin>> {
        let Some(list) = self.location(input)? else {
            return Ok(None);
        };
        let items = input.many(|input| {
            range(list.source(), input).map(|range| (range.start as u32, range.end as u32))
        })?;
        Ok(Some(Origin::new(list, &items)))
    }

    pub fn slot(&self, input: &mut ByteReader<'_>) -> Result<(Symbol, Option<Slot>)> {
        let name = self.symbol(input)?;
        if !input.tag()? {
            return Ok((name, None));
        }
        Ok((
            name,
            Some(Slot {
                access: input.tag()?,
                rank: input.index()? as u32,
                value: self.value(input)?,
            }),
        ))
    }
}

fn range(source: &Source, input: &mut ByteReader<'_>) -> Result<std::ops::Range<usize>> {
    let start = input.index()?;
    let range = start..start + input.index()?;
    ensure(source.text().get(range.clone()).is_some()).map(|()| range)
}
