//! Rewrites expressions into cheaper ones with the same results, effects and errors.
//!
//! Parsing has looked up each constant once and left its value in the tree, so the remembered value
//! lives exactly as long as the code that it was read for. Reworking puts those values in place of
//! the names, folds pure calls on them, and prunes what can never run or has no effect. For
//! example, if `<` and `limit` are constants and `limit` is 10, `(if (< limit 5) a b)` becomes `b`.

use std::sync::Arc;

use crate::error::Result;
use crate::expr::{Function, Kind, Node};
use crate::limits::{Limits, Meter, with_stack};
use crate::value::{Action, Value};

/// What folding may spend on one form. A call that needs more is left to run, if it ever does.
const BUDGET_STEPS: u64 = 100_000;
const BUDGET_BYTES: usize = 256 << 10;

/// What reworking needs from the stages after it.
pub(crate) trait Evaluator {
    fn meter(&mut self) -> &mut Meter;

    /// Calls a host function that was registered as pure.
    fn call_pure(&mut self, function: &Value, arguments: Vec<Value>) -> Result<Value>;
}

/// Reworks a function in place. Folding runs on a small budget of its own, and a capped amount of
/// what it used is charged to the evaluator's meter afterwards.
pub(crate) fn rework(function: &mut Function, evaluator: &mut dyn Evaluator) -> Result<()> {
    let limits = evaluator.meter().limits;
    let limits = Limits {
        steps: limits.steps.min(BUDGET_STEPS),
        memory: limits.memory.min(BUDGET_BYTES),
        ..limits
    };
    let mut reworker = Reworker {
        budget: Meter::new(limits, None),
        evaluator,
    };
    reworker.node(&mut function.body);
    let Reworker { budget, evaluator } = reworker;
    evaluator
        .meter()
        .count(budget.allocated().min(2 * BUDGET_BYTES as u64) as usize);
    evaluator
        .meter()
        .charge(budget.spent().min(limits.steps / 2) as usize)
}

struct Reworker<'a> {
    budget: Meter,
    evaluator: &'a mut dyn Evaluator,
}

impl Reworker<'_> {
    fn node(&mut self, node: &mut Node) {
        with_stack(|| {
            if let Kind::Lambda(function) = &mut node.kind {
                return self.node(&mut Arc::make_mut(function).body);
            }
            let was_name =
                operator(node).is_some_and(|operator| matches!(operator.kind, Kind::Get(_)));
            node.children_mut().for_each(|child| self.node(child));
            // An unbound name calls one hook in operator position and another elsewhere. If pruning
            // has reduced the operator to a bare name, as in `((begin f) x)`, wrap it again so that
            // it still calls the hook that it did before.
            if let Some(name) =
                operator(node).filter(|operator| !was_name && matches!(operator.kind, Kind::Get(_)))
            {
                name.kind = Kind::Begin(vec![name.clone()]);
            }
            self.simplify(node);
        });
    }

    fn simplify(&mut self, node: &mut Node) {
        match &mut node.kind {
            Kind::Constant(_, value) => node.kind = Kind::Literal(value.take()),
            Kind::Call(nodes) => {
                if let Some(value) = self.fold(nodes) {
                    node.kind = Kind::Literal(value);
                }
            }
            Kind::If(nodes) => prune_clauses(nodes),
            Kind::Begin(nodes) => retain_before_last(nodes, |node| node.constant().is_none()),
            Kind::And(nodes) => prune_operands(nodes, false),
            Kind::Or(nodes) => prune_operands(nodes, true),
            Kind::While(parts) if truth(&parts[0]) == Some(false) => {
                node.kind = Kind::Literal(Value::NIL);
            }
            _ => {}
        }
        if let Kind::If(nodes) | Kind::Begin(nodes) | Kind::And(nodes) | Kind::Or(nodes) =
            &mut node.kind
            && let [only] = &mut nodes[..]
        {
            *node = std::mem::take(only);
        }
    }

    /// Computes the value of a pure call whose arguments are all constants. A call that fails is
    /// not folded, so that it fails when it runs. Nor is one whose result has an identity, such as
    /// a list, because `==` could tell that each run no longer makes a new one.
    fn fold(&mut self, call: &[Node]) -> Option<Value> {
        let (function, arguments) = call.split_last()?;
        let function = function
            .constant()
            .filter(|function| function.is_callable())?;
        let mut arguments: Vec<_> = arguments
            .iter()
            .map(|argument| argument.constant().cloned())
            .collect::<Option<_>>()?;
        self.budget.charge(1).ok()?;
        let result = match (function.builtin(), function.host_function()) {
            (Some(builtin), _) => {
                let Action::Pure(function) = builtin.action else {
                    return None;
                };
                builtin
                    .check_arity(arguments.len())
                    .and_then(|()| function(&mut arguments, &mut self.budget))
            }
            (_, Some(host)) if host.pure && !host.uses_state => {
                self.evaluator.call_pure(function, arguments)
            }
            _ => return None,
        };
        result.ok().filter(|value| !value.has_identity())
    }
}

fn operator(node: &mut Node) -> Option<&mut Node> {
    if let Kind::Call(nodes) = &mut node.kind {
        nodes.last_mut()
    } else {
        None
    }
}

/// Whether a node is true or false, if that is known without running it.
fn truth(node: &Node) -> Option<bool> {
    node.constant().map(Value::is_true)
}

fn retain_before_last(nodes: &mut Vec<Node>, keep: impl Fn(&Node) -> bool) {
    let last = nodes.pop();
    nodes.retain(keep);
    nodes.extend(last);
}

/// Drops the clauses whose test is false, and all after one whose test is true.
fn prune_clauses(nodes: &mut Vec<Node>) {
    let mut rest = std::mem::take(nodes).into_iter();
    while let Some(test) = rest.next() {
        let Some(result) = rest.next() else {
            return nodes.push(test);
        };
        match truth(&test) {
            Some(true) => return nodes.push(result),
            Some(false) => {}
            None => nodes.extend([test, result]),
        }
    }
}

/// Drops the operands of `and` or `or` that cannot end it, and all after one that must.
fn prune_operands(nodes: &mut Vec<Node>, ends_on: bool) {
    if let Some(decisive) = nodes.iter().position(|node| truth(node) == Some(ends_on)) {
        nodes.truncate(decisive + 1);
    }
    retain_before_last(nodes, |node| truth(node).is_none());
}
