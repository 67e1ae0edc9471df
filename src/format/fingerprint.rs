//! A hash of a whole state, which depends on nothing that a program cannot see.
//!
//! Data is hashed from the hashes of its parts, so it does not matter which parts are shared, and
//! the hash of a large shared part can be remembered.
//!
//! A cell or a closure has an identity: two closures that share a counter are not like two that
//! each have one. Its address and its number differ from process to process, so it is hashed as its
//! place in the order of first meeting, and its content is hashed later, in that order. That also
//! ends cycles, and leaves out garbage.
//!
//! ```text
//!   a = closure --> cell (2)       a: #0, b: #1, then #0: code, #2
//!   b = closure ----^                                 #1: code, #2
//!                                                     #2: 2
//! ```

use std::sync::Arc;

use super::functions::Writer;
use super::object_table::Identity;
use super::wire::ByteWriter;
use crate::bytecode::Code;
use crate::compute::PointCache;
use crate::environment::Environment;
use crate::error::{Location, Result, bail};
use crate::expr::Function;
use crate::limits::with_stack;
use crate::state::State;
use crate::value::{Blank, IdMap, Instance, Object, Record, Repr, Slot, Symbol, Value};

/// The hash of a shared value is remembered if finding it took more than this many visits.
const WORTH_REMEMBERING: usize = 32;

impl Environment {
    /// A hash of the whole state, to find out whether two replicas have drifted apart.
    ///
    /// The same inputs give the same fingerprint, whatever snapshots were taken, rolled back or
    /// saved, in any process and on any platform, given one release of this crate and one setting
    /// of [reworking](Self::set_rework). Any change that a program could see changes it, short of a
    /// chance of one in 2^64. It is no defence against a forger.
    ///
    /// It leaves out what only `==` could tell about equal data, the inside of opaque values, and
    /// what only the host can reach. It is an error if the state holds a
    /// [`HostObject`](crate::HostObject) that has neither a fingerprint nor a codec.
    ///
    /// It takes time in proportion to the state.
    pub fn fingerprint(&self) -> Result<u64> {
        self.fingerprint_and_identities().map(|(hash, _)| hash)
    }

    /// The fingerprint, and the values with an identity that the state reaches. Two states with one
    /// fingerprint have their corresponding values in the same order.
    pub(crate) fn fingerprint_and_identities(&self) -> Result<(u64, Vec<Value>)> {
        let mut fingerprinter = Fingerprinter::new(&self.state);
        let hash = fingerprinter.state(text(Kind::State.seed(), self.settings.language.name))?;
        Ok((hash, fingerprinter.met))
    }
}

/// Takes one more word into a hash. It is one to one in each, so that changing a single word always
/// changes the result.
#[inline(always)]
const fn mix(hash: u64, word: u64) -> u64 {
    let mixed = (hash ^ word).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0x94D0_49BB_1331_11EB);
    mixed ^ (mixed >> 29)
}

fn bytes(hash: u64, bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let last = rest
        .iter()
        .fold(0, |word, &byte| word << 8 | u64::from(byte));
    let words = words.iter().map(|word| u64::from_le_bytes(*word));
    words.chain([last]).fold(mix(hash, bytes.len() as u64), mix)
}

fn text(hash: u64, text: &str) -> u64 {
    bytes(hash, text.as_bytes())
}

/// What is being hashed. Each kind starts from a hash of its own.
#[derive(Clone, Copy)]
enum Kind {
    State,
    Nil,
    Constant,
    Int,
    Float,
    Char,
    Symbol,
    Generated,
    Layer,
    Absent,
    Builtin,
    Host,
    Package,
    Big,
    Text,
    Bytes,
    Pair,
    Vector,
    Map,
    Node,
    Tagged,
    Scope,
    Function,
    Identity,
}

impl Kind {
    #[inline(always)]
    const fn seed(self) -> u64 {
        mix(0x9E37_79B9_7F4A_7C15, self as u64)
    }

    #[inline(always)]
    const fn of(self, word: u64) -> u64 {
        mix(self.seed(), word)
    }
}

struct Fingerprinter<'a> {
    state: &'a State,
    /// The values with an identity, in the order of first meeting, and the place of each.
    met: Vec<Value>,
    places: IdMap<Identity, u64>,
    /// The hashes of large shared values and of functions, by address.
    known: IdMap<usize, u64>,
    /// Values that were made to be hashed. They are kept so that their addresses are not used
    /// again.
    temporaries: Vec<Value>,
    /// The hashes of the latest names. Records repeat a few names many times.
    names: [Option<(Symbol, u64)>; 64],
    visits: usize,
    points: PointCache,
    /// The function that is being hashed, as it is written.
    out: ByteWriter,
}

impl<'a> Fingerprinter<'a> {
    fn new(state: &'a State) -> Self {
        Self {
            state,
            met: Vec::new(),
            places: IdMap::default(),
            known: IdMap::default(),
            temporaries: Vec::new(),
            names: [None; 64],
            visits: 0,
            points: PointCache::default(),
            out: ByteWriter::default(),
        }
    }

    fn state(&mut self, hash: u64) -> Result<u64> {
        let state = self.state;
        let counters = [state.gensyms, state.seed, state.globals.level as u64];
        let mut hash = mix(
            counters.into_iter().fold(hash, mix),
            self.hash(&state.current),
        );
        for layer in state.globals.layers() {
            hash = self.slots(mix(hash, layer.frozen.into()), layer.table.ordered());
        }
        // No program can see the order in which symbols got their own values.
        let mut own: Vec<_> = state.own.unordered().collect();
        own.sort_unstable_by(|a, b| a.0.by_name(b.0));
        hash = self.slots(hash, own);
        let mut place = 0;
        while let Some(value) = self.met.get(place).cloned() {
            hash = mix(hash, self.inside(&value)?);
            place += 1;
        }
        Ok(hash)
    }

    fn slots(&mut self, hash: u64, slots: Vec<(Symbol, &Slot)>) -> u64 {
        let hash = mix(hash, slots.len() as u64);
        slots.into_iter().fold(hash, |hash, (name, slot)| {
            let words = [self.name(name), slot.access as u64, self.hash(&slot.value)];
            words.into_iter().fold(hash, mix)
        })
    }

    #[inline(always)]
    fn hash(&mut self, value: &Value) -> u64 {
        self.visits += 1;
        match value.0 {
            Repr::Int(number) => Kind::Int.of(number as u64),
            Repr::Float(number) => Kind::Float.of(number.get().to_bits()),
            Repr::Symbol(name) => self.name(name),
            _ => self.hash_any(value),
        }
    }

    #[inline(never)]
    fn hash_any(&mut self, value: &Value) -> u64 {
        match &value.0 {
            Repr::Int(_) | Repr::Float(_) | Repr::Symbol(_) => self.hash(value),
            Repr::Nil(blank) => Kind::Nil.of(blank.0),
            Repr::Undefined | Repr::BorrowedClosure(_) => Kind::Constant.of(0),
            Repr::False => Kind::Constant.of(1),
            Repr::True => Kind::Constant.of(2),
            Repr::Globals => Kind::Constant.of(3),
            Repr::Char(char) => Kind::Char.of(char.get().into()),
            Repr::Layer(level) => Kind::Layer.of(*level as u64),
            Repr::Absent(why) => Kind::Absent.of(*why as u64),
            Repr::Builtin(builtin) => text(Kind::Builtin.seed(), builtin.usage),
            Repr::Closure(_) | Repr::Cell(_) | Repr::Scope(_) | Repr::Coroutine(_) => {
                self.meet(value)
            }
            Repr::Pair(_) => with_stack(|| self.list(value)),
            Repr::Text(string) => self.remembering(value, |this| {
                this.visits += string.len() / 8;
                string.pieces().fold(Kind::Text.seed(), text)
            }),
            Repr::Record(record) => self.remembering(value, |this| this.entries(record.iter())),
            Repr::Trie(trie) => self.remembering(value, |this| match value.as_map() {
                // A program cannot tell a small trie from a record.
                Some(map) if trie.len() <= Record::MOST_FIELDS => this.entries(map.iter()),
                _ => this.trie_node(value),
            }),
            Repr::Vector(vector) => self.remembering(value, |this| {
                this.vector_node(Kind::Vector.of(vector.len() as u64), value)
            }),
            Repr::Block(_) => {
                self.remembering(value, |this| this.vector_node(Kind::Node.seed(), value))
            }
            Repr::Object(object) => self.remembering(value, |this| this.object(object, value)),
        }
    }

    #[inline(always)]
    fn name(&mut self, name: Symbol) -> u64 {
        let cached = &mut self.names[name.id() as usize % 64];
        match *cached {
            Some((own, hash)) if own == name => hash,
            _ => {
                let hash = match name.serial() {
                    Some(serial) => Kind::Generated.of(serial),
                    None => text(Kind::Symbol.seed(), &name.name()),
                };
                cached.insert((name, hash)).1
            }
        }
    }

    /// Hashes a container with `hash`, unless its hash is known.
    #[inline(always)]
    fn remembering(&mut self, value: &Value, hash: impl FnOnce(&mut Self) -> u64) -> u64 {
        self.recall(value).unwrap_or_else(|| {
            let visits = self.visits;
            let hash = with_stack(|| hash(self));
            self.remember(value, visits, hash)
        })
    }

    #[inline(always)]
    fn recall(&self, value: &Value) -> Option<u64> {
        let shared = value.link().filter(|link| link.owners > 1)?;
        self.known.get(&shared.address).copied()
    }

    #[inline(always)]
    fn remember(&mut self, value: &Value, visits_before: usize, hash: u64) -> u64 {
        if self.visits - visits_before > WORTH_REMEMBERING
            && let Some(shared) = value.link().filter(|link| link.owners > 1)
        {
            self.known.insert(shared.address, hash);
        }
        hash
    }

    /// A list's hash is made from its end, so that a shared tail has one of its own.
    fn list(&mut self, list: &Value) -> u64 {
        let mut pairs = Vec::new();
        let mut rest = list;
        let tail = loop {
            match (rest.as_pair(), self.recall(rest)) {
                (Some(_), Some(known)) => break known,
                (Some((car, cdr)), None) => {
                    pairs.push((rest, self.visits, self.hash(car)));
                    rest = cdr;
                }
                (None, _) => break self.hash(rest),
            }
        };
        pairs.into_iter().rfold(tail, |tail, (pair, visits, car)| {
            self.remember(pair, visits, mix(Kind::Pair.of(car), tail))
        })
    }

    #[inline(always)]
    fn entries<'v>(&mut self, entries: impl Iterator<Item = (&'v Value, &'v Value)>) -> u64 {
        entries.fold(Kind::Map.seed(), |hash, (key, value)| {
            mix(mix(hash, self.hash(key)), self.hash(value))
        })
    }

    /// The same keys always give a trie of the same shape, so its nodes can be hashed as they are.
    fn trie_node(&mut self, node: &Value) -> u64 {
        let mut is_child = false;
        node.in_node().fold(Kind::Node.seed(), |hash, part| {
            let own = if is_child {
                self.remembering(part, |this| this.trie_node(part))
            } else {
                self.hash(part)
            };
            is_child = matches!(part.0, Repr::Absent(_));
            mix(hash, own)
        })
    }

    /// A vector's shape follows from its length, except for the number of spare slots, which hold
    /// `()`. So any `()` counts only by the gap that it leaves.
    fn vector_node(&mut self, hash: u64, node: &Value) -> u64 {
        let slots = node.in_node().zip(0..);
        let used = slots.filter(|(slot, _)| !matches!(slot.0, Repr::Nil(Blank::PLAIN)));
        used.fold(hash, |hash, (slot, index)| {
            mix(hash.wrapping_add(index), self.hash(slot))
        })
    }

    fn object(&mut self, object: &Object, value: &Value) -> u64 {
        self.visits += value.comparison_bytes() / 8;
        match object {
            Object::Big(number) => bytes(Kind::Big.seed(), &number.to_signed_bytes_le()),
            Object::Bytes(own) => bytes(Kind::Bytes.seed(), own),
            Object::Package(name) => text(Kind::Package.seed(), name),
            Object::Host(function) => text(Kind::Host.of(function.role as u64), &function.name),
            Object::Tagged(name, content) => {
                mix(text(Kind::Tagged.seed(), name), self.hash(content))
            }
            Object::Scope(scope) => {
                let hash = mix(
                    Kind::Scope.of(scope.continues.into()),
                    self.hash(&scope.parent),
                );
                self.slots(hash, scope.table.ordered())
            }
            Object::Parsed(_)
            | Object::Range(_)
            | Object::Handle(_)
            | Object::Instance(_)
            | Object::Stack(_)
            | Object::Opaque(..) => self.meet(value),
        }
    }

    /// Hashes a value that has an identity by its place.
    fn meet(&mut self, value: &Value) -> u64 {
        let place = self.places.entry(Identity::of(value)).or_insert_with(|| {
            self.met.push(value.clone());
            self.met.len() as u64
        });
        Kind::Identity.of(*place)
    }

    /// Hashes what a value that has been [met](Self::meet) holds.
    fn inside(&mut self, value: &Value) -> Result<u64> {
        let hash = text(Kind::Identity.seed(), value.type_name());
        if let Some(cell) = value.any_cell().or(value.object_cell()) {
            let content = self.state.store.content(cell);
            let hash = mix(hash, self.name(cell.name));
            return Ok(match content.instance() {
                // Two objects may share one version, which no program can tell.
                Some(instance) => mix(hash, self.instance(instance)?),
                None if let Some(stack) = content.stack() => {
                    let saved = stack.saved_form(&mut self.points)?;
                    mix(hash, self.temporary(saved))
                }
                None if matches!(content.0, Repr::Absent(_)) => {
                    mix(mix(hash, self.hash(content)), self.hash(&cell.recipe))
                }
                None => mix(hash, self.hash(content)),
            });
        }
        Ok(match (value.closure(), value.object()) {
            (Some(closure), _) => {
                let hash = self.code(hash, &closure.code);
                closure
                    .captures
                    .iter()
                    .fold(hash, |hash, captured| mix(hash, self.hash(captured)))
            }
            (_, Some(Object::Parsed(code))) => self.code(hash, code),
            (_, Some(Object::Instance(instance))) => mix(hash, self.instance(instance)?),
            _ => hash,
        })
    }

    fn instance(&mut self, instance: &Instance) -> Result<u64> {
        let object = &instance.object;
        if let Some(hash) = object.own_fingerprint() {
            let values = object.lisp_values().into_iter();
            return Ok(values.fold(hash, |hash, value| mix(hash, self.hash(value))));
        }
        let saved = object
            .saved_form()
            .transpose()
            .map_err(|error| error.within(object.name()))?;
        let Some(saved) = saved else {
            bail!(
                Host,
                "the state has no fingerprint, because the type {} has neither one of its own nor \
                 a CODEC",
                object.name()
            );
        };
        Ok(self.temporary(saved))
    }

    fn temporary(&mut self, value: Value) -> u64 {
        let hash = self.hash(&value);
        self.temporaries.push(value);
        hash
    }

    fn code(&mut self, hash: u64, code: &Code) -> u64 {
        let function = code
            .definition
            .as_ref()
            .map_or(0, |function| self.function_hash(function));
        mix(mix(hash, function), self.hash(&code.home))
    }

    fn function_hash(&mut self, function: &Arc<Function>) -> u64 {
        let address = Arc::as_ptr(function).addr();
        self.known.get(&address).copied().unwrap_or_else(|| {
            let outer = std::mem::take(&mut self.out);
            with_stack(|| self.function(function));
            if let Some(documentation) = &function.documentation {
                self.out.text(documentation);
            }
            let written = std::mem::replace(&mut self.out, outer);
            let hash = bytes(Kind::Function.of(function.optional as u64), &written.0);
            self.known.insert(address, hash);
            hash
        })
    }
}

impl Writer for Fingerprinter<'_> {
    fn out(&mut self) -> &mut ByteWriter {
        &mut self.out
    }

    fn value(&mut self, value: &Value) {
        let hash = self.hash(value);
        self.out.number(hash);
    }

    fn inner_function(&mut self, function: &Arc<Function>) {
        let hash = self.function_hash(function);
        self.out.number(hash);
    }

    /// No program can see where it was written.
    fn location(&mut self, _: Option<&Location>) {}
}
