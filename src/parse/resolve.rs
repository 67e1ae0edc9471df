//! The second pass: decides which variable each name refers to, and how each variable holds its
//! value.
//!
//! A closure copies the variables that it captures. A copy is wrong if the variable changes later,
//! so such a variable must live in a cell that both sides share:
//!
//! ```text
//! (let ((a 1) (b 2))
//!   (lambda () (set! b a)))    ; a is copied; b is captured and assigned, so it is a cell
//! ```
//!
//! The assignment may come before or after the capture. So the pass walks the tree once with a
//! stack of the enclosing functions, notes for each which variables are assigned and which are
//! captured, and makes cells of those that are both when it leaves the function.
//!
//! A variable is also a cell if it may be used before it is defined, or if the form needs
//! first-class frames, which share it. A frame is held in a hidden variable named
//! [`Symbol::FRAME`], so closures capture it like any other.
//!
//! A name is *uncertain* if it is used where its `define` may or may not have run, as `x` is in
//! `(when c (define x 1)) x`. If the walk finds any, it starts again with frames, in which those
//! names are looked up when the code runs.

use std::sync::Arc;

use super::recursion::order_definitions;
use super::{Facts, OuterFrame};
use crate::bytecode::FunctionKind;
use crate::error::Result;
use crate::expr::{Capture, Function, Group, Kind, Node, VarId, VarRef, VariableKind};
use crate::limits::{Meter, with_stack};
use crate::value::{IdMap, IdSet, Symbol, Value};

pub(super) fn resolve(
    form: &mut Function,
    facts: &mut Facts,
    outer_frame: &OuterFrame,
    by_name: bool,
    meter: &mut Meter,
) -> Result<()> {
    let has_frame = by_name || !matches!(outer_frame, OuterFrame::Known(frame) if frame.is_nil());
    let unresolved = facts.has_local_define.then(|| form.clone());
    if facts.has_local_define && !facts.needs_frames {
        order_definitions(form, meter)?;
    }
    let mut resolve = |form: &mut Function, facts: &Facts| {
        let mut resolver = Resolver {
            facts,
            by_name,
            is_frame_unknown: matches!(outer_frame, OuterFrame::Any(_)),
            levels: Vec::new(),
            scopes: IdMap::default(),
            barrier: 0,
            visible: Value::NIL,
            captures: 0,
            most_captures: meter.limits.memory / Node::BYTES,
            defined_in_branch: Vec::new(),
            uncertain: IdSet::default(),
        };
        resolver.function(form, has_frame, None);
        meter
            .hold(resolver.captures.saturating_mul(Node::BYTES))
            .map(|()| resolver.uncertain)
    };
    let uncertain = resolve(form, facts)?;
    if let Some(unresolved) = unresolved.filter(|_| !uncertain.is_empty()) {
        *form = unresolved;
        facts.needs_frames = true;
        facts.uncertain = uncertain;
        resolve(form, facts)?;
    }
    Ok(())
}

struct Resolver<'a> {
    facts: &'a Facts,
    /// Whether the language finds every variable by name when the code runs.
    by_name: bool,
    /// Whether the form may run in any frame, so that no free name is known to be global.
    is_frame_unknown: bool,
    /// The functions that enclose the current node, outermost first.
    levels: Vec<Level>,
    /// The variables in scope under each name, innermost last.
    scopes: IdMap<Symbol, Vec<Declared>>,
    /// The level of the innermost dynamic function, which sees no variables further out.
    barrier: usize,
    /// The names of all variables in scope, as a list.
    visible: Value,
    /// The number of captures made so far, in all functions.
    captures: usize,
    /// Captures can be quadratic in the size of a form. Past this many the form is refused anyway.
    most_captures: usize,
    /// The names that have been defined in the branches that enclose the current node.
    defined_in_branch: Vec<(Symbol, usize, VarId)>,
    uncertain: IdSet<Symbol>,
}

/// A function that is being resolved, and what has been learned about its variables so far.
#[derive(Default)]
struct Level {
    function: Function,
    /// The variable of the enclosing function that this function is the definition of: `f` in
    /// `(define (f) ...)`.
    defines: Option<VarId>,
    /// Maps each captured variable of the enclosing function to the variable that stands for it
    /// here.
    captured: IdMap<VarId, VarId>,
    assigned: IdSet<VarId>,
    /// The variables that inner functions capture.
    shared: IdSet<VarId>,
    /// The captured variables that are used inside the very function that they name.
    own_names: IdSet<VarId>,
    /// How many loops enclose the current node.
    loops: usize,
    /// How many transactions and speculations do.
    transactions: usize,
    /// The variables whose names were used before their `define`, in a loop or an inner function.
    /// Such a use may run after the `define` too.
    used_early: IdSet<VarId>,
}

/// A variable in scope. `level` is the index of its function in [`Resolver::levels`].
#[derive(Clone, Copy)]
struct Declared {
    level: usize,
    variable: VarId,
    progress: Progress,
}

/// Whether the walk has passed the definition of a variable yet.
#[derive(Clone, Copy, PartialEq)]
enum Progress {
    /// The variable's `define` is further on. Until then, its own function sees the outer meaning
    /// of the name, while inner functions already see this variable.
    BeforeDefine,
    /// The variable belongs to a `letrec` that has not yet given it a value. It already hides the
    /// outer meaning of the name.
    BeforeLetrecValue,
    /// The walk has left a branch that has the variable's `define`.
    PerhapsDefined,
    Defined,
}

impl Resolver<'_> {
    fn depth(&self) -> usize {
        self.levels.len() - 1
    }

    fn current(&mut self) -> &mut Function {
        let depth = self.depth();
        &mut self.levels[depth].function
    }

    /// Resolves a function. `gets_frame` says that its caller passes the frame outside it.
    fn function(&mut self, function: &mut Function, gets_frame: bool, defines: Option<VarId>) {
        let mut body = std::mem::take(&mut function.body);
        let mut parameters = std::mem::take(&mut function.parameters);
        let barrier = self.barrier;
        let visible = self.visible.clone();
        let bound = function.positional + usize::from(function.has_rest);
        let kind = function.kind;
        self.levels.push(Level {
            function: std::mem::take(function),
            defines,
            ..Level::default()
        });
        if gets_frame {
            self.barrier = self.depth();
            self.current().outer_frame = Some(self.declare_frame());
        } else {
            self.current().outer_frame = self.variable(Symbol::FRAME, false);
        }
        if !self.facts.needs_frames {
            self.current().enclosing = visible.clone();
        }
        self.open(&mut parameters, bound, kind != FunctionKind::TopLevel);
        self.node(&mut body, true);
        self.close(&parameters);
        if gets_frame {
            self.undeclare(Symbol::FRAME);
        }
        self.barrier = barrier;
        self.visible = visible;
        let Some(mut level) = self.levels.pop() else {
            return;
        };
        for (variable, declared) in level.function.variables.iter_mut().enumerate() {
            let is_assigned = level.assigned.contains(&variable);
            let is_shared = level.shared.contains(&variable);
            if is_assigned && is_shared {
                declared.kind = VariableKind::Cell;
            }
            let is_own_name =
                level.own_names.contains(&variable) && !is_assigned && !self.facts.needs_frames;
            declared.is_copied = is_shared && (declared.kind == VariableKind::Plain || is_own_name);
        }
        *function = Function {
            body,
            parameters,
            ..level.function
        };
    }

    fn declare(&mut self, variable: VarId, progress: Progress) {
        let level = self.depth();
        let name = self.current().variables[variable].name;
        self.scopes.entry(name).or_default().push(Declared {
            level,
            variable,
            progress,
        });
    }

    fn undeclare(&mut self, name: Symbol) {
        self.scopes.get_mut(&name).and_then(Vec::pop);
    }

    fn declare_frame(&mut self) -> VarId {
        let variable = self.current().declare(Symbol::FRAME);
        self.declare(variable, Progress::Defined);
        variable
    }

    /// Brings a group into scope. Its first `bound` variables have values.
    fn open(&mut self, group: &mut Group, bound: usize, is_call: bool) {
        let mut has_names = is_call;
        for (index, &variable) in group.variables.iter().enumerate() {
            let unbound = if index < group.recursive {
                Progress::BeforeLetrecValue
            } else {
                Progress::BeforeDefine
            };
            self.declare(
                variable,
                if index < bound {
                    Progress::Defined
                } else {
                    unbound
                },
            );
            let name = self.current().variables[variable].name;
            has_names |= name != Symbol::TEMPORARY;
            self.visible = Value::cons(name, self.visible.take());
            if self.facts.needs_frames && !self.by_name && name != Symbol::TEMPORARY {
                self.current().variables[variable].kind = VariableKind::Cell;
            }
        }
        group.frame = (self.facts.needs_frames && has_names).then(|| self.declare_frame());
    }

    fn close(&mut self, group: &Group) {
        for &variable in group.variables.iter().chain(&group.frame) {
            let name = self.current().variables[variable].name;
            self.undeclare(name);
        }
        let mut outer = self.visible.items();
        outer.by_ref().take(group.variables.len()).for_each(drop);
        self.visible = outer.rest.clone();
    }

    /// Finds the variable that a name refers to at this point, in this function or an enclosing
    /// one.
    fn declared(&self, name: Symbol) -> Option<Declared> {
        if self.by_name && name != Symbol::TEMPORARY && name != Symbol::FRAME {
            return None;
        }
        let is_usable = |declared: &&Declared| {
            declared.progress != Progress::BeforeDefine || declared.level < self.depth()
        };
        self.scopes
            .get(&name)?
            .iter()
            .rfind(is_usable)
            .copied()
            .filter(|declared| declared.level >= self.barrier)
    }

    /// Gives the current function's variable for a name. If the variable belongs to an enclosing
    /// function, every function in between captures it too.
    fn variable(&mut self, name: Symbol, is_assigned: bool) -> Option<VarId> {
        let Declared {
            level,
            mut variable,
            progress,
        } = self
            .declared(name)
            .filter(|_| self.captures <= self.most_captures)?;
        let is_own_name = self
            .levels
            .get(level + 1)
            .is_some_and(|inner| inner.defines == Some(variable));
        // Only a cell can say that it has no value yet, or let a closure see the one that it gets
        // later.
        if progress != Progress::Defined && !is_own_name {
            self.levels[level].function.variables[variable].kind = VariableKind::Cell;
        }
        if is_own_name {
            self.levels[level].own_names.insert(variable);
        }
        if is_assigned {
            self.levels[level].assigned.insert(variable);
        }
        for inner in level + 1..self.levels.len() {
            self.levels[inner - 1].shared.insert(variable);
            let outer = variable;
            let Level {
                function, captured, ..
            } = &mut self.levels[inner];
            variable = *captured.entry(outer).or_insert_with(|| {
                let inner = function.declare(name);
                function.captures.push(Capture { outer, inner });
                self.captures += 1;
                inner
            });
        }
        Some(variable)
    }

    /// Notes what a use of a name means for the variables of that name that may have no value
    /// yet.
    fn note_use(&mut self, name: Symbol) {
        let depth = self.depth();
        for declared in self.scopes.get(&name).into_iter().flatten().rev() {
            let level = &mut self.levels[declared.level];
            match declared.progress {
                Progress::BeforeDefine if level.loops > 0 || declared.level < depth => {
                    level.used_early.insert(declared.variable);
                }
                Progress::BeforeDefine => {}
                Progress::PerhapsDefined => {
                    self.uncertain.insert(name);
                    return;
                }
                Progress::BeforeLetrecValue | Progress::Defined => return,
            }
        }
    }

    /// Resolves a node that may not run, or not to its end. What it defines is certain only in it.
    fn branch(&mut self, node: &mut Node) {
        let outer = self.defined_in_branch.len();
        self.node(node, false);
        for (name, level, variable) in self.defined_in_branch.split_off(outer) {
            if let Some(declared) = self.find(name, level, variable) {
                declared.progress = Progress::PerhapsDefined;
            }
        }
    }

    /// A variable, if it is in scope.
    fn find(&mut self, name: Symbol, level: usize, variable: VarId) -> Option<&mut Declared> {
        let mut declared = self.scopes.get_mut(&name)?.iter_mut();
        declared.rfind(|declared| (declared.level, declared.variable) == (level, variable))
    }

    fn is_dynamic(&self) -> bool {
        self.by_name || self.barrier > 0
    }

    fn var_ref(&mut self, var_ref: VarRef, is_assigned: bool) -> VarRef {
        let (VarRef::Global(name) | VarRef::Named(name)) = var_ref else {
            return var_ref;
        };
        if self.facts.uncertain.contains(&name) {
            return VarRef::Named(name);
        }
        self.note_use(name);
        if let Some(variable) = self.variable(name, is_assigned) {
            return VarRef::Local(variable);
        }
        // Where there are frames, `eval` can define a name in one at any time.
        let is_framed = self.facts.needs_frames && self.declared(Symbol::FRAME).is_some();
        if is_framed || self.is_frame_unknown {
            VarRef::Named(name)
        } else {
            var_ref
        }
    }

    /// Resolves the names in a node. `is_straight` says that the node runs exactly once, in order,
    /// whenever its scope does. A `define` inside an `if` or a loop is not straight.
    fn node(&mut self, node: &mut Node, is_straight: bool) {
        with_stack(|| match &mut node.kind {
            Kind::Constant(name, _) => {
                self.note_use(*name);
                if self.declared(*name).is_some()
                    || self.facts.uncertain.contains(name)
                    || self.is_dynamic()
                    || self.facts.defined.contains(name)
                {
                    node.kind = Kind::Get(self.var_ref(VarRef::Global(*name), false));
                }
            }
            Kind::Get(var_ref) => *var_ref = self.var_ref(*var_ref, false),
            Kind::Set(var_ref, value) => {
                *var_ref = self.var_ref(*var_ref, true);
                self.branch(value);
            }
            Kind::SetPart(part, nodes) => {
                part.variable = self.var_ref(part.variable, true);
                nodes.iter_mut().for_each(|node| self.branch(node));
            }
            Kind::Define(var_ref @ VarRef::Local(_), value) if self.by_name => {
                if let VarRef::Local(variable) = *var_ref {
                    *var_ref = VarRef::Named(self.current().variables[variable].name);
                }
                self.branch(value);
            }
            Kind::Define(VarRef::Local(variable), value) => {
                self.definition(*variable, value, is_straight);
            }
            Kind::Begin(nodes) => nodes
                .iter_mut()
                .for_each(|node| self.node(node, is_straight)),
            Kind::Recursive(members) => members.iter_mut().for_each(|member| {
                if let Kind::Define(VarRef::Local(variable), _) = member.kind {
                    self.current().variables[variable].kind = VariableKind::Cell;
                    // Only the other members have used it, and none of them has run.
                    let depth = self.depth();
                    self.levels[depth].used_early.remove(&variable);
                }
                self.node(member, is_straight);
            }),
            Kind::Let(groups, body) => {
                for group in groups.iter_mut() {
                    group.values.iter_mut().for_each(|value| self.branch(value));
                    self.open(group, group.values.len(), false);
                }
                // A temporary makes no scope, so a `define` in its body belongs to the scope around
                // it. That scope may skip the body, which therefore is not straight.
                let is_scope = groups
                    .iter()
                    .flat_map(|group| &group.variables)
                    .all(|&v| self.current().variables[v].name != Symbol::TEMPORARY);
                self.node(body, is_scope);
                groups.iter().rev().for_each(|group| self.close(group));
            }
            Kind::Try(group, parts) => {
                self.branch(&mut parts[0]);
                self.open(group, 1, false);
                self.node(&mut parts[1], true);
                self.close(group);
            }
            Kind::While(parts) => {
                let depth = self.depth();
                self.levels[depth].loops += 1;
                parts.iter_mut().for_each(|part| self.branch(part));
                self.levels[depth].loops -= 1;
            }
            Kind::Guard(_, body) => {
                let depth = self.depth();
                self.levels[depth].transactions += 1;
                self.branch(body);
                self.levels[depth].transactions -= 1;
            }
            Kind::Lambda(function) => self.lambda(function, None),
            Kind::Call(nodes) if self.assigned_by(nodes).is_some() => self.assigning_call(node),
            _ => node.children_mut().for_each(|child| self.branch(child)),
        });
    }

    fn lambda(&mut self, function: &mut Arc<Function>, defines: Option<VarId>) {
        let is_dynamic = function.kind == FunctionKind::Dynamic;
        self.function(Arc::make_mut(function), is_dynamic, defines);
    }

    /// Resolves the `define` of a local variable. A second definition counts as an assignment. One
    /// that may be repeated or rolled back needs a cell, through which closures see that.
    fn definition(&mut self, variable: VarId, value: &mut Node, is_straight: bool) {
        let is_used_early = |this: &Self| this.levels[this.depth()].used_early.contains(&variable);
        let mut was_used_early = is_used_early(self);
        match &mut value.kind {
            Kind::Lambda(function) => self.lambda(function, Some(variable)),
            // Unlike a function's use of its own name, one here comes before the definition.
            _ => {
                self.branch(value);
                was_used_early = is_used_early(self);
            }
        }
        let depth = self.depth();
        let name = self.current().variables[variable].name;
        let Some(declared) = self.find(name, depth, variable) else {
            return;
        };
        let before = std::mem::replace(&mut declared.progress, Progress::Defined);
        let level = &mut self.levels[depth];
        if matches!(before, Progress::Defined | Progress::PerhapsDefined) {
            level.assigned.insert(variable);
        }
        if before != Progress::Defined && !is_straight {
            if level.loops + level.transactions > 0 {
                level.assigned.insert(variable);
                level.function.variables[variable].kind = VariableKind::Cell;
            }
            self.defined_in_branch.push((name, depth, variable));
            if was_used_early {
                self.uncertain.insert(name);
            }
        }
    }

    /// The variable that a call assigns to, if it is `(vset! variable index value)`.
    fn assigned_by(&self, call: &[Node]) -> Option<VarRef> {
        let var_ref = |node: &Node| match node.kind {
            Kind::Get(var_ref) => Some(var_ref),
            Kind::Constant(name, _) => Some(VarRef::Global(name)),
            _ => None,
        };
        let [vector, _, _, operator] = call else {
            return None;
        };
        let (VarRef::Global(name) | VarRef::Named(name)) = var_ref(operator)? else {
            return None;
        };
        let is_builtin = self.facts.assigning.contains(&name)
            && !self.facts.defined.contains(&name)
            && self.declared(name).is_none();
        var_ref(vector).filter(|_| is_builtin)
    }

    /// Rewrites `(vset! v i x)` as `(set! v (vset! v i x))`. Vectors are immutable, so the call
    /// only gives the new vector.
    fn assigning_call(&mut self, node: &mut Node) {
        let Kind::Call(nodes) = &node.kind else {
            return;
        };
        let Some(var_ref) = self.assigned_by(nodes) else {
            return;
        };
        node.children_mut().for_each(|child| self.branch(child));
        let location = node.location.clone();
        *node = Node {
            kind: Kind::Set(self.var_ref(var_ref, true), Box::new(std::mem::take(node))),
            location,
        };
    }
}
