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
    let has_definitions = function.nodes().any(defines_function);
    let body = has_definitions.then_some(&function.body);
    let mut orderer = Orderer {
        mentions: count_mentions(body, &function.variables, meter)?,
        variables: &function.variables,
        meter,
    };
    orderer.visit(&mut function.body, Standing::Body)
}

/// Where a node stands in the scope that its definitions belong to.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Body,
    /// It may not run, or not to its end.
    Branch,
    /// It may run again, or be rolled back, and closures must see that.
    Repeatable,
}

struct Orderer<'a> {
    variables: &'a [Variable],
    /// How often the whole function mentions each name.
    mentions: IdMap<Symbol, usize>,
    meter: &'a mut Meter,
}

impl Orderer<'_> {
    fn visit(&mut self, node: &mut Node, standing: Standing) -> Result<()> {
        if matches!(node.kind, Kind::Begin(_)) && self.acts_as_body(node, standing)? {
            order_body(node, self.variables, self.meter)?;
        }
        let ends_in_body = match &mut node.kind {
            Kind::Lambda(function) => {
                return with_stack(|| order_definitions(Arc::make_mut(function), self.meter));
            }
            Kind::Let(groups, _) => {
                let mut bound = groups.iter().flat_map(|group| &group.variables);
                bound.all(|&variable| self.variables[variable].name != Symbol::TEMPORARY)
            }
            Kind::Try(..) => true,
            _ => false,
        };
        let is_repeatable = standing == Standing::Repeatable
            || matches!(node.kind, Kind::While(_) | Kind::Guard(..));
        let is_sequence = matches!(node.kind, Kind::Begin(_));
        node.children_mut()
            .rev()
            .enumerate()
            .try_for_each(|(index, child)| {
                let standing = match child.kind {
                    _ if ends_in_body && index == 0 => Standing::Body,
                    // It has been ordered with the sequence around it, or cannot be.
                    Kind::Begin(_) if is_sequence => Standing::Repeatable,
                    _ if is_repeatable => Standing::Repeatable,
                    _ => Standing::Branch,
                };
                with_stack(|| self.visit(child, standing))
            })
    }

    /// A branch is like a body of its own if nothing outside it mentions the names that it defines.
    fn acts_as_body(&mut self, sequence: &Node, standing: Standing) -> Result<bool> {
        if standing != Standing::Branch || !sequence.children().any(defines_function) {
            return Ok(standing == Standing::Body);
        }
        let inside = count_mentions(Some(sequence), self.variables, self.meter)?;
        let mut defined = descendants(sequence, self.variables)
            .filter_map(|(node, variables)| defined_name(node, variables));
        Ok(defined.all(|name| inside.get(&name) == self.mentions.get(&name)))
    }
}

/// A node and all below it, inner functions included, each with the variables of its function.
fn descendants<'a>(
    node: &'a Node,
    variables: &'a [Variable],
) -> impl Iterator<Item = (&'a Node, &'a [Variable])> {
    let mut pending = vec![(node, variables)];
    std::iter::from_fn(move || {
        let (node, variables) = pending.pop()?;
        pending.extend(node.children().map(|child| (child, variables)));
        if let Kind::Lambda(function) = &node.kind {
            pending.push((&function.body, &function.variables));
        }
        Some((node, variables))
    })
}

fn count_mentions(
    node: Option<&Node>,
    variables: &[Variable],
    meter: &mut Meter,
) -> Result<IdMap<Symbol, usize>> {
    let mut counts = IdMap::default();
    let mut searched = 0;
    for (node, variables) in node
        .into_iter()
        .flat_map(|node| descendants(node, variables))
    {
        searched += 1;
        if let Some(name) = mentioned(node, variables) {
            *counts.entry(name).or_default() += 1;
        }
    }
    meter.charge(searched / NODES_PER_STEP).map(|()| counts)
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
    // A second definition counts as an assignment.
    let mut assigned = IdSet::default();
    for (index, node) in nodes.iter().enumerate() {
        if let Some(name) = defined_name(node, variables)
            && *positions.entry(name).or_insert(index) != index
        {
            assigned.insert(name);
        }
    }
    let mut searched = 0;
    let mut statements = Vec::new();
    for (index, node) in nodes.iter().enumerate() {
        let mut needs = Vec::new();
        for (node, variables) in descendants(node, variables) {
            searched += 1;
            let name = mentioned(node, variables);
            needs.extend(name.and_then(|name| positions.get(&name)));
            if matches!(node.kind, Kind::Set(..) | Kind::SetPart(..)) {
                assigned.extend(name);
            }
        }
        needs.retain(|need| *need != index);
        needs.sort_unstable();
        needs.dedup();
        statements.push(Statement {
            needs,
            may_wait: defines_function(node),
        });
    }
    for (statement, node) in statements.iter_mut().zip(nodes) {
        statement.may_wait &=
            defined_name(node, variables).is_some_and(|name| !assigned.contains(&name));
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
    /// Gives the positions of the statements in their new order, with each recursive group
    /// together.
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
