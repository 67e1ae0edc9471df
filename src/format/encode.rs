//! Writes values as bytes.
//!
//! An object is written after its parts, and is then referred to by its number. Data can be nested
//! too deeply for recursion, so the encoder keeps a stack of missing objects instead. It tries to
//! write the top one. If that meets parts that have no number yet, it pushes them, throws the bytes
//! away, and tries again once the parts are written. For the list `(a b)`, the order is `b`, `(b)`,
//! `a`, `(a b)`.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use super::cells::Cells;
use super::functions::Writer;
use super::object_table::{FileObject, Identity, ObjectTable};
use super::wire::{ByteWriter, ObjectTag, Tag, ValueTag};
use crate::compute::PointCache;
use crate::dialect::saved_name;
use crate::error::{Location, Result, bail, error};
use crate::expr::Function;
use crate::value::{Blank, IdMap, Instance, Map, Object, Repr, Slot, Symbol, Value};

pub(crate) struct Encoder<'a> {
    pub(super) table: &'a mut ObjectTable,
    pub out: ByteWriter,
    /// The objects that this record is the first to need.
    objects: ByteWriter,
    /// The objects that were referred to before they had a number.
    missing: Vec<FileObject>,
    pub(super) cells: Cells,
    /// The saved forms of stacks and of a host's objects, by address. An object is tried again once
    /// its parts have numbers, and must then have the same parts.
    saved_forms: IdMap<usize, Value>,
    points: PointCache,
}

/// Makes the payload of a record: the objects that it is the first to need, and then what `body`
/// writes. That must [define](Encoder::define_parts) the objects before it refers to them.
pub(crate) fn payload(
    table: &mut ObjectTable,
    body: impl FnOnce(&mut Encoder<'_>) -> Result<()>,
) -> Result<Vec<u8>> {
    let mut encoder = Encoder {
        table,
        out: ByteWriter::default(),
        objects: ByteWriter::default(),
        missing: Vec::new(),
        cells: Cells::default(),
        saved_forms: IdMap::default(),
        points: PointCache::default(),
    };
    body(&mut encoder)?;
    debug_assert!(encoder.missing.is_empty(), "an object was never defined");
    encoder.objects.tag(ObjectTag::End);
    encoder.objects.0.append(&mut encoder.out.0);
    Ok(encoder.objects.0)
}

impl Encoder<'_> {
    /// Gives a number to every object that `write` refers to. What it writes is thrown away.
    pub fn define_parts(&mut self, write: impl FnOnce(&mut Self)) -> Result<()> {
        let out = std::mem::take(&mut self.out);
        write(self);
        while let Some(object) = self.missing.pop() {
            if self.table.number(object.identity()).is_some() {
                continue;
            }
            self.missing.push(object.clone());
            let waiting = self.missing.len();
            self.out.0.clear();
            self.define(&object)?;
            if self.missing.len() == waiting {
                self.objects.0.append(&mut self.out.0);
                self.note_new(&object);
                self.table.add(object);
            }
        }
        self.out = out;
        Ok(())
    }

    /// Writes an object's number, or notes the object as missing if it has none yet.
    fn refer(&mut self, identity: Identity, object: impl FnOnce() -> FileObject) {
        let Some(number) = self.table.number(identity) else {
            return self.missing.push(object());
        };
        self.out.count(number);
        if self.table.lineage.is_foreign(number) {
            self.note_foreign(&object());
        }
    }

    pub fn object(&mut self, object: FileObject) {
        self.refer(object.identity(), || object);
    }

    /// Writes a name and its binding. `None` records that the name was removed.
    pub fn slot(&mut self, name: Symbol, slot: Option<&Slot>) {
        self.symbol(name);
        self.out.tag(slot.is_some());
        if let Some(slot) = slot {
            self.out.tag(slot.access);
            self.out.number(slot.rank.into());
            self.value(&slot.value);
        }
    }

    fn define(&mut self, object: &FileObject) -> Result<()> {
        match object {
            FileObject::Value(value) => return self.define_value(value),
            FileObject::Source(source) => {
                self.out.tag(ObjectTag::Source);
                self.out.text(source.name());
                self.out.text(source.text());
            }
            FileObject::Function(function) => {
                match &function.documentation {
                    Some(documentation) => {
                        self.out.tag(ObjectTag::DocumentedFunction);
                        self.out.text(documentation);
                    }
                    None => self.out.tag(ObjectTag::LocatedFunction),
                }
                self.location(function.location.as_ref());
                self.out.count(function.optional);
                self.function(function);
            }
            FileObject::Code(code) => {
                self.out.tag(ObjectTag::Code);
                self.object(FileObject::Function(
                    code.definition
                        .0
                        .clone()
                        .ok_or_else(|| error!(Host, "{} has no definition", code.name()))?,
                ));
                self.value(&code.home);
            }
        }
        Ok(())
    }

    pub fn named(&mut self, tag: impl Tag, name: &str) {
        self.out.tag(tag);
        self.out.text(name);
    }

    fn define_value(&mut self, value: &Value) -> Result<()> {
        match &value.0 {
            Repr::Symbol(symbol) => self.named(ObjectTag::Symbol, &symbol.name()),
            Repr::Builtin(builtin) => self.named(ObjectTag::Builtin, &saved_name(builtin)),
            Repr::Text(text) if text.raised_at().is_some() => {
                self.out.tag(ObjectTag::Message);
                self.out.text(&text.to_str());
                self.location(text.raised_at());
            }
            Repr::Text(text) => self.text(text, &self.table.bases_for(value)),
            Repr::Vector(vector) => self.vector(vector, &self.table.bases_for(value)),
            Repr::Record(record) => self.map(Map::Record(record), &[]),
            Repr::Trie(trie) => self.map(Map::Trie(trie), &self.table.bases_for(value)),
            Repr::Pair(pair) => {
                self.out.tag(ObjectTag::Pair);
                self.value(&pair.car);
                self.value(&pair.cdr);
                self.location(pair.origin.as_ref().map(|origin| origin.list()));
                if let Some(origin) = &pair.origin {
                    self.many(origin.items(), |this, &(start, end)| {
                        this.out.number(start.into());
                        this.out.number((end - start).into());
                    });
                }
            }
            Repr::Closure(closure) => {
                self.out.tag(ObjectTag::Closure);
                self.object(FileObject::Code(closure.code.clone()));
                self.many(closure.captures.iter(), Self::value);
            }
            Repr::Cell(cell) if !cell.recipe.is_nil() => {
                self.out.tag(ObjectTag::RecursiveCell);
                self.symbol(cell.name);
                self.value(&cell.recipe);
            }
            Repr::Cell(cell) | Repr::Scope(cell) | Repr::Coroutine(cell) => {
                self.out.tag(match value.0 {
                    Repr::Scope(_) => ObjectTag::Scope,
                    Repr::Coroutine(_) => ObjectTag::Coroutine,
                    _ => ObjectTag::Cell,
                });
                self.symbol(cell.name);
                let initial = self.cells.initial_to_save(cell);
                self.value(&initial);
            }
            Repr::Object(object) => return self.define_object(object, value),
            _ => {}
        }
        Ok(())
    }

    /// The data that stands for a value in a file, which is made only once.
    fn saved_form(
        &mut self,
        value: &Value,
        make: impl FnOnce(&mut PointCache) -> Result<Value>,
    ) -> Result<Value> {
        Ok(match self.saved_forms.entry(value.address()) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(new) => new.insert(make(&mut self.points)?).clone(),
        })
    }

    fn define_object(&mut self, object: &Object, value: &Value) -> Result<()> {
        match object {
            Object::Big(number) => {
                self.out.tag(ObjectTag::Big);
                self.out.bytes(&number.to_signed_bytes_le());
            }
            Object::Bytes(bytes) => {
                self.out.tag(ObjectTag::Bytes);
                self.out.bytes(bytes);
            }
            Object::Scope(scope) => self.scope(scope, &self.table.bases_for(value)),
            Object::Parsed(code) => {
                self.out.tag(ObjectTag::Parsed);
                self.object(FileObject::Code(code.clone()));
            }
            Object::Package(name) => self.named(ObjectTag::Package, name),
            Object::Host(function) => self.named(ObjectTag::Host, &function.name),
            Object::Tagged(name, content) => {
                self.named(ObjectTag::Tagged, name);
                self.value(content);
            }
            Object::Stack(stack) => {
                let saved = self.saved_form(value, |points| stack.saved_form(points))?;
                self.out.tag(ObjectTag::Stack);
                self.value(&saved);
            }
            Object::Range(_) => bail!(Host, "a range that is about to be iterated cannot be saved"),
            Object::Handle(cell) => {
                self.out.tag(ObjectTag::Handle);
                self.value(&Value(Repr::Cell(cell.clone())));
                self.out.tag(cell.is_the_hosts());
            }
            Object::Instance(instance) => {
                let saved = self.saved_form(value, |_| saved_form(instance))?;
                self.named(ObjectTag::Instance, instance.object.name());
                self.value(&saved);
            }
            Object::Opaque(name, _) => bail!(Host, "a host object of type {name} cannot be saved"),
        }
        Ok(())
    }
}

impl Writer for Encoder<'_> {
    fn out(&mut self) -> &mut ByteWriter {
        &mut self.out
    }

    fn value(&mut self, value: &Value) {
        let (tag, number) = match value.0 {
            Repr::Nil(Blank::PLAIN) => (ValueTag::Nil, None),
            Repr::Nil(blank) => (ValueTag::Blank, Some(blank.0)),
            Repr::Undefined | Repr::BorrowedClosure(_) => (ValueTag::Undefined, None),
            Repr::False => (ValueTag::False, None),
            Repr::True => (ValueTag::True, None),
            Repr::Globals => (ValueTag::Globals, None),
            Repr::Float(number) => (ValueTag::Float, Some(number.get().to_bits().swap_bytes())),
            Repr::Char(char) => (ValueTag::Char, Some(char.get().into())),
            Repr::Layer(level) => (ValueTag::Layer, Some(level as u64)),
            Repr::Symbol(symbol) if symbol.serial().is_some() => {
                (ValueTag::Generated, symbol.serial())
            }
            Repr::Int(number) => {
                self.out.tag(ValueTag::Int);
                return self.out.signed(number);
            }
            Repr::Absent(why) => {
                self.out.tag(ValueTag::Absent);
                return self.out.tag(why);
            }
            _ => {
                self.out.tag(ValueTag::Object);
                return self.refer(Identity::of(value), || FileObject::Value(value.clone()));
            }
        };
        self.out.tag(tag);
        if let Some(number) = number {
            self.out.number(number);
        }
    }

    fn inner_function(&mut self, function: &Arc<Function>) {
        self.object(FileObject::Function(function.clone()));
    }

    fn location(&mut self, location: Option<&Location>) {
        self.out.tag(location.is_some());
        if let Some(location) = location {
            self.refer(Identity::Address(location.source().address()), || {
                FileObject::Source(location.source().clone())
            });
            self.out.count(location.range().start);
            self.out.count(location.range().len());
        }
    }
}

fn saved_form(instance: &Instance) -> Result<Value> {
    let name = instance.object.name();
    let Some(saved) = instance.object.saved_form() else {
        bail!(
            Host,
            "a host object of type {name} cannot be saved, because the type has no CODEC"
        );
    };
    // One object that cannot be loaded would make the whole file unopenable.
    let checked = saved.and_then(|saved| instance.object.check_loads(&saved).map(|()| saved));
    checked.map_err(|error| {
        error.reworded(|cause| format!("a host object of type {name} cannot be saved: {cause}"))
    })
}
