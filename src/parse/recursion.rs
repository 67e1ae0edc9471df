//! Orders the local functions of a body so that each is made after the variables that it uses.
//!
//! A closure that is made before a variable's `define` can reach the value only through a cell, and
//! a cell's content stays behind when the closure is carried to another state. Making a closure has
//! no effect, so it can wait until something mentions its name:
//!
//! ```text
//! (define (a) (b))         (define k 42)
//! (define (b) k)     =>    (define (b) k)
//! (define k 42)            (define (a) (b))
//! a                        a
//! ```
//!
//! Functions that call each other have no such order. They become one [`Kind::Recursive`].
//!
//! Names are not yet resolved, so a name counts as mentioned even where another variable hides it.
//! That can only make a function wait less, or a recursive group larger.

use std::sync::Arc;

use crate::bytecode::FunctionKind;
use crate::error::Result;
use crate::expr::{Function, Kind, Node, VarRef, Variable};
use crate::limits::{Meter, with_stack};
use crate::value::{IdMap, IdSet, Symbol};

/// How many nodes are searched for names at the cost of one step.
const NODES_PER_STEP: usize = 256;

/// Orders every body in a function. The form must not look for its variables by name.
pub(super) fn order_definitions(function: &mut Function, meter: &mut Meter) -> Result<()> {
    visit(&mut function.body, true, &function.variables, meter)
}

fn visit(node: &mut Node, is_body: bool, variables: &[Variable], meter: &mut Meter) -> Result<()> {
    if is_body && matches!(node.kind, Kind::Begin(_)) {
        order_body(node, variables, meter)?;
    }
    if let Kind::Lambda(function) = &mut node.kind {
        return with_stack(|| order_definitions(Arc::make_mut(function), meter));
    }
    let ends_in_body = match &node.kind {
        Kind::Let(groups, _) => {
            let mut bound = groups.iter().flat_map(|group| &group.variables);
            bound.all(|&variable| variables[variable].name != Symbol::TEMPORARY)
        }
        Kind::Try(..) => true,
        _ => false,
    };
    let mut children = node.children_mut().rev().enumerate();
    children.try_for_each(|(index, child)| {
        with_stack(|| visit(child, ends_in_body && index == 0, variables, meter))
    })
}

fn order_body(body: &mut Node, variables: &[Variable], meter: &mut Meter) -> Result<()> {
    let mut nodes = Vec::new();
    flatten(body, &mut nodes);
    let last = nodes.len() - 1;
    if !nodes[..last].iter().any(|node| defines_function(node)) {
        return Ok(());
    }
    let statements = statements(&nodes, variables, meter)?;
    let schedule = Schedule::of(statements);
    if schedule
        .iter()
        .enumerate()
        .all(|(index, group)| *group == [index])
    {
        return Ok(());
    }
    let result = defined_name(nodes[last], variables)
        .filter(|_| schedule.last().is_some_and(|group| *group != [last]));
    let location = nodes[last].location.clone();
    let mut take = |index: &usize| std::mem::take(nodes[*index]);
    let groups = schedule.iter().map(|group| match &group[..] {
        [only] => take(only),
        _ => {
            let members: Vec<_> = group.iter().map(&mut take).collect();
            let location = members[0].location.clone();
            Node {
                kind: Kind::Recursive(members),
                location,
            }
        }
    });
    let result = result.map(|name| Node {
        kind: Kind::Get(VarRef::Global(name)),
        location,
    });
    body.kind = Kind::Begin(groups.chain(result).collect());
    Ok(())
}

/// Lists the nodes of a sequence, and of the sequences directly in it.
fn flatten<'a>(node: &'a mut Node, nodes: &mut Vec<&'a mut Node>) {
    if matches!(&node.kind, Kind::Begin(inner) if !inner.is_empty()) {
        node.children_mut()
            .for_each(|inner| with_stack(|| flatten(inner, nodes)));
    } else {
        nodes.push(node);
    }
}

fn defined_name(node: &Node, variables: &[Variable]) -> Option<Symbol> {
    match node.kind {
        Kind::Define(VarRef::Local(variable), _) => Some(variables[variable].name),
        _ => None,
    }
}

fn defines_function(node: &Node) -> bool {
    let Kind::Define(VarRef::Local(_), value) = &node.kind else {
        return false;
    };
    matches!(&value.kind, Kind::Lambda(function) if function.kind == FunctionKind::Lambda)
}

/// What the schedule needs to know about one node of a body.
struct Statement {
    /// The positions of the other statements that first define the names which it mentions.
    needs: Vec<usize>,
    may_wait: bool,
}

fn statements(
    nodes: &[&mut Node],
    variables: &[Variable],
    meter: &mut Meter,
) -> Result<Vec<Statement>> {
    let mut positions = IdMap::default();
    let mut redefined = IdSet::default();
    for (index, node) in nodes.iter().enumerate() {
        if let Some(name) = defined_name(node, variables)
            && *positions.entry(name).or_insert(index) != index
        {
            redefined.insert(name);
        }
    }
    let mut searched = 0;
    let mut statements = Vec::new();
    for (index, node) in nodes.iter().enumerate() {
        let mut needs = Vec::new();
        let mut pending = vec![(&**node, variables)];
        while let Some((node, variables)) = pending.pop() {
            searched += 1;
            needs.extend(mentioned(node, variables).and_then(|name| positions.get(&name)));
            pending.extend(node.children().map(|child| (child, variables)));
            if let Kind::Lambda(function) = &node.kind {
                pending.push((&function.body, &function.variables));
            }
        }
        needs.retain(|need| *need != index);
        needs.sort_unstable();
        needs.dedup();
        let is_only = defined_name(node, variables).is_some_and(|name| !redefined.contains(&name));
        statements.push(Statement {
            needs,
            may_wait: is_only && defines_function(node),
        });
    }
    meter.charge(searched / NODES_PER_STEP)?;
    Ok(statements)
}

/// The name that a node itself reads, assigns or defines.
fn mentioned(node: &Node, variables: &[Variable]) -> Option<Symbol> {
    let var_ref = match &node.kind {
        Kind::Constant(name, _) => return Some(*name),
        Kind::Get(var_ref) | Kind::Set(var_ref, _) | Kind::Define(var_ref, _) => *var_ref,
        Kind::SetPart(part, _) => part.variable,
        _ => return None,
    };
    Some(match var_ref {
        VarRef::Local(variable) => variables[variable].name,
        VarRef::Global(name) | VarRef::Named(name) => name,
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// The walk through the body has not come to it.
    Ahead,
    Waiting,
    /// The search for recursive groups has it at this index of its stack.
    Open(usize),
    Scheduled,
}

/// The order in which the statements of a body run.
struct Schedule {
    statements: Vec<Statement>,
    stages: Vec<Stage>,
    stack: Vec<usize>,
    groups: Vec<Vec<usize>>,
}

impl Schedule {
    /// Gives the positions of the statements in their new order, with each recursive group together.
    fn of(statements: Vec<Statement>) -> Vec<Vec<usize>> {
        let count = statements.len();
        let mut schedule = Self {
            statements,
            stages: vec![Stage::Ahead; count],
            stack: Vec::new(),
            groups: Vec::new(),
        };
        for index in 0..count {
            let Statement { needs, may_wait } = &schedule.statements[index];
            let is_ready = needs
                .iter()
                .all(|need| schedule.stages[*need] == Stage::Scheduled);
            if *may_wait && !is_ready {
                schedule.stages[index] = Stage::Waiting;
                continue;
            }
            if index + 1 == count {
                schedule.release_all();
            }
            schedule.release(index);
        }
        schedule.release_all();
        schedule.groups
    }

    fn release_all(&mut self) {
        for index in 0..self.stages.len() {
            if self.stages[index] == Stage::Waiting {
                self.release(index);
            }
        }
    }

    /// Schedules a statement after the waiting ones that it needs. This is Tarjan's search for
    /// strongly connected components. It gives the lowest index on the stack that it came to.
    fn release(&mut self, index: usize) -> usize {
        let own = self.stack.len();
        let mut lowest = own;
        self.stack.push(index);
        self.stages[index] = Stage::Open(own);
        for need in std::mem::take(&mut self.statements[index].needs) {
            match self.stages[need] {
                // A closure may now hold that variable, and call it at any time.
                Stage::Ahead => self.statements[need].may_wait = false,
                Stage::Waiting => lowest = lowest.min(with_stack(|| self.release(need))),
                Stage::Open(at) if self.statements[need].may_wait => lowest = lowest.min(at),
                Stage::Open(_) | Stage::Scheduled => {}
            }
        }
        if lowest == own {
            let mut group = self.stack.split_off(own);
            group.sort_unstable();
            group
                .iter()
                .for_each(|member| self.stages[*member] = Stage::Scheduled);
            self.groups.push(group);
        }
        lowest
    }
}
