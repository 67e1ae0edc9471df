//! Compiled functions, as plain data. Lowering makes them and the machine runs them.

use std::sync::atomic::{AtomicU64, Ordering};

use triomphe::Arc;

use super::Shape;
use super::{Instruction, Read, Register, Write};
use crate::error::Location;
use crate::limits::with_stack;
use crate::value::forward::FunctionTree;
use crate::value::{Arity, Builtin, CellId, Link, Links, Nested, Symbol, Traced, Value};

#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub(crate) enum FunctionKind {
    Lambda,
    /// A function with dynamic scope: the parent of its frame is its caller's frame.
    Dynamic,
    Macro,
    /// A whole form, as run by the host or by `eval`.
    TopLevel,
    /// A few instructions of the machine's own, which backtraces and frames skip.
    #[default]
    Routine,
}

/// How a tree was turned into instructions. No program can tell.
#[derive(Clone, Copy, PartialEq, Default)]
pub(crate) enum Lowering {
    #[default]
    Fused,
    /// Without fusions, and with each operand copied when its turn comes. Tests compare the two.
    Plain,
}

/// A part of some code that its copies [at other homes](Code::at_home) share.
type Shared<T> = std::sync::Arc<[T]>;

/// A function's instructions, and what errors, frames and the debugger need to know about them.
///
/// A call puts the arguments in the first registers. The next one holds the running closure if the
/// code needs it, or the parent frame for dynamic and top-level code. The result goes to register
/// 0.
#[derive(Clone, Default)]
pub(crate) struct Code {
    /// Unique in the process. The call stack holds this in place of a counted reference.
    pub id: u64,
    pub instructions: Shared<Instruction>,
    /// What the hot loop runs: the same instructions, unless this is a debugger's
    /// [copy with traps](Self::with_traps) of the `original`.
    pub hot: Shared<Instruction>,
    pub original: Nested<Option<Arc<Code>>>,
    pub registers: u32,
    /// The argument count with which the hot loop may enter this code itself. It is `u32::MAX` if
    /// every call needs the general path, as one with a rest parameter does.
    pub direct_arity: u32,
    pub positional: u32,
    pub optional: u32,
    pub has_rest: bool,
    pub needs_closure: bool,
    pub kind: FunctionKind,
    pub lowering: Lowering,
    pub name: Option<std::sync::Arc<str>>,
    pub constants: Nested<Box<[Value]>>,
    /// What the instructions `Read` and `Write` do.
    pub reads: Shared<Read>,
    pub writes: Shared<Write>,
    pub shapes: Shared<Shape>,
    /// The code of the closures that this function makes.
    pub children: Nested<Box<[Arc<Code>]>>,
    /// The pushed layer that the function was defined in and searches first, or `()`.
    pub home: Nested<Value>,
    /// The identity of `home`, or 0 if there is none. Cached globals are looked up under it.
    pub home_id: CellId,
    /// One site for each instruction, at the same index.
    pub sites: Shared<Site>,
    pub locals: Shared<Local>,
    /// For each assignment to a variable, the instruction after it and the variable's name.
    pub assignments: Shared<(u32, Symbol)>,
    /// The names of all variables of enclosing functions, as a list.
    pub enclosing: Nested<Value>,
    /// The tree that this was lowered from, which is what a file holds. Routines have none.
    pub definition: Nested<Option<std::sync::Arc<FunctionTree>>>,
}

/// What errors, the general path and the debugger need to know about one instruction.
#[derive(Clone, Default)]
pub(crate) struct Site {
    pub location: Option<Location>,
    /// The innermost variable in scope, as an index into [`Code::locals`].
    pub innermost: Option<u32>,
    /// The builtin that the instruction stands in for.
    pub builtin: Option<&'static Builtin>,
    /// Whether the instruction does the work of an expression, so that the debugger stops before
    /// it.
    pub is_stop: bool,
}

/// A variable in scope. A local named [`Symbol::FRAME`] is not one of the program's: it holds a
/// frame, through which all the variables further out can be found.
#[derive(Clone)]
pub(crate) struct Local {
    pub name: Symbol,
    /// Its index among the variables of the function's tree.
    pub variable: u32,
    pub storage: Storage,
    /// Whether the storage holds a cell in place of the value.
    pub is_cell: bool,
    /// Whether a closure holds a copy of the value.
    pub is_copied: bool,
    /// Whether this is the first variable of its `let` or parameter list.
    pub starts_frame: bool,
    /// The next variable outwards in scope, as an index into [`Code::locals`].
    pub outer: Option<u32>,
}

/// Where a running function finds one of its variables.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Storage {
    Register(Register),
    Capture(u32),
    /// The running closure, which a local function refers to by its own name.
    OwnClosure,
}

impl Code {
    /// What a code takes besides its instructions and constants.
    const BYTES: usize = 256;
    /// What an instruction takes with its site.
    const INSTRUCTION_BYTES: usize = 64;

    pub fn fresh_id() -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        NEXT.fetch_add(1, Ordering::Relaxed)
    }

    pub fn arity(&self) -> Arity {
        Arity {
            min: (self.positional - self.optional) as usize,
            ..Arity::new(self.positional as usize, self.has_rest)
        }
    }

    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or("top level")
    }

    /// The register after the parameters, which holds the running closure or the parent frame.
    #[inline(always)]
    pub fn closure_register(&self) -> Register {
        self.positional + u32::from(self.has_rest)
    }

    /// The variables in scope at an instruction, innermost first.
    pub fn locals_at(&self, pc: usize) -> impl Iterator<Item = &Local> {
        let local = |index: Option<u32>| self.locals.get(index? as usize);
        std::iter::successors(
            local(self.sites.get(pc).and_then(|site| site.innermost)),
            move |inner| local(inner.outer),
        )
    }

    /// Makes a copy of this code that looks for globals in the layer `home` first, as will all the
    /// closures that it makes.
    pub fn at_home(&self, home: &Value) -> Arc<Self> {
        let children = self
            .children
            .iter()
            .map(|child| with_stack(|| child.at_home(home)))
            .collect();
        Arc::new(Self {
            id: Self::fresh_id(),
            home: Nested(home.clone()),
            home_id: home.scope_cell().map_or(0, |cell| cell.id),
            children: Nested(children),
            ..self.clone()
        })
    }

    /// This code and all that it makes closures of.
    pub fn with_descendants(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let code = pending.pop()?;
            pending.extend(code.children.iter().map(|child| &**child));
            Some(code)
        })
    }

    /// What [`at_home`](Self::at_home) allocates.
    pub fn copy_bytes(&self) -> usize {
        let bytes = |code: &Self| Self::BYTES + code.constants.len() * size_of::<Value>();
        self.with_descendants().map(bytes).sum()
    }

    /// About the size of this code and of all that it makes closures of.
    pub fn total_bytes(&self) -> usize {
        let bytes = |code: &Self| Self::BYTES + code.instructions.len() * Self::INSTRUCTION_BYTES;
        self.with_descendants().map(bytes).sum()
    }
}

impl Traced for Code {
    fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&*self.instructions)
            + size_of_val(&*self.sites)
            + size_of_val(&*self.locals)
            + size_of_val(&*self.reads)
            + size_of_val(&*self.writes)
            + size_of_val(&*self.shapes)
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.values(self.constants.iter().chain([&*self.home, &*self.enclosing]));
        links.own.extend(self.children.iter().map(Link::to));
        links.own.extend(self.definition.as_ref().map(Link::to_std));
    }
}
