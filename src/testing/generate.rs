//! The generator that writes programs from a series of choices.
//!
//! Each expression is written to have a type, so most programs run to a value. Loops run a small,
//! fixed number of times and a function otherwise calls only those defined before it, so all
//! programs end.

use super::grammar::{
    DRIVERS, GRIDS, INTEGERS, LISTS, LOCAL_NAMES, MACROS, MAPS, RECORDS, RESUMERS, STATEMENTS,
    SYNTAX, TESTS, TEXTS, Type, UPDATES, VARIABLE_TYPES, VECTORS, YIELDS, literals,
};
use crate::choices::{Choices, Label};

const DEPTH: usize = 4;

pub(super) struct Writer {
    pub choices: Choices,
    host_functions: &'static [(&'static str, usize)],
    host_expressions: &'static [&'static str],
    /// The names in scope, innermost last.
    names: Vec<(String, Type)>,
    depth: usize,
    serial: usize,
    /// Whether what is being written lies in the function of a coroutine.
    may_yield: bool,
    /// Whether an earlier top-level form is `(import :syntax)`.
    has_syntax: bool,
}

impl Writer {
    pub fn new(
        choices: Choices,
        host_functions: &'static [(&'static str, usize)],
        host_expressions: &'static [&'static str],
    ) -> Self {
        Self {
            choices,
            host_functions,
            host_expressions,
            names: Vec::new(),
            depth: 0,
            serial: 0,
            may_yield: false,
            has_syntax: false,
        }
    }

    /// Writes at most `most` items, and `average` on average.
    pub fn series<T>(
        &mut self,
        average: usize,
        most: usize,
        item: impl Fn(&mut Self) -> T,
    ) -> Vec<T> {
        let next = |_| {
            self.part(b'*', |this| {
                (this.choices.below(average + 1) != 0).then(|| item(this))
            })
        };
        (0..most).map_while(next).collect()
    }

    /// Writes something that shrinking may drop, or replace by one of its own parts.
    fn part<T>(&mut self, label: Label, write: impl FnOnce(&mut Self) -> T) -> T {
        let start = self.choices.position();
        let written = write(self);
        self.choices.end_span(label, start);
        written
    }

    fn fresh(&mut self, prefix: &str) -> String {
        self.serial += 1;
        format!("{prefix}{}", self.serial)
    }

    fn visible(&self, is_wanted: impl Fn(Type) -> bool) -> Vec<String> {
        let is_hidden = |index: usize| {
            self.names[index + 1..]
                .iter()
                .any(|(name, _)| *name == self.names[index].0)
        };
        self.names
            .iter()
            .enumerate()
            .filter(|(index, (_, kind))| is_wanted(*kind) && !is_hidden(*index))
            .map(|(_, (name, _))| name.clone())
            .collect()
    }

    /// Chooses a visible name of a wanted type. The innermost one is the simplest choice.
    fn name(&mut self, is_wanted: impl Fn(Type) -> bool) -> Option<String> {
        let mut names = self.visible(is_wanted);
        names.reverse();
        // A choice is consumed even if there is no such name. The later choices then keep their
        // meaning when shrinking moves this part to another scope.
        let index = self.choices.below(names.len().max(1));
        names.into_iter().nth(index)
    }

    fn with<T>(&mut self, names: &[(&str, Type)], write: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.names.len();
        self.names
            .extend(names.iter().map(|(name, kind)| ((*name).to_owned(), *kind)));
        let written = write(self);
        self.names.truncate(outer);
        written
    }

    fn fill(&mut self, template: &str) -> String {
        let mut pieces = template.split('$');
        let start = pieces.next().unwrap_or_default().to_owned();
        pieces.fold(start, |text, piece| {
            let filling = match piece.as_bytes()[0] {
                b'L' => self.expression(Type::List),
                b'F' => self.expression(Type::Function),
                b'V' => self.expression(Type::Vector),
                b'M' => self.expression(Type::Map),
                b'R' => self.expression(Type::Record),
                b'G' => self.expression(Type::Grid),
                b'T' => self.expression(Type::Text),
                b'K' => self.choices.below(5).to_string(),
                b'B' => self.deeper(b'B', |this| this.one_of(TESTS)),
                b'S' => self.deeper(b'S', Self::statement),
                _ => self.expression(Type::Integer),
            };
            text + &filling + &piece[1..]
        })
    }

    fn one_of(&mut self, templates: &[&str]) -> String {
        let template = *self.choices.pick(templates);
        self.fill(template)
    }

    fn deeper(&mut self, label: Label, write: impl FnOnce(&mut Self) -> String) -> String {
        let was_forced = self.choices.is_forced;
        self.choices.is_forced |= self.depth > DEPTH;
        self.depth += 1;
        let text = self.part(label, write);
        self.depth -= 1;
        self.choices.is_forced = was_forced;
        text
    }

    fn expression(&mut self, kind: Type) -> String {
        self.depth += 1;
        let text = self.part(kind as Label, |this| {
            match this.choices.below(if this.depth > DEPTH { 3 } else { 10 }) {
                0 => (*this.choices.pick(literals(kind))).to_owned(),
                1..=3 => this
                    .name(|own| own == kind || (own, kind) == (Type::Fixed, Type::Integer))
                    .unwrap_or_else(|| literals(kind)[0].to_owned()),
                4..=7 => this.operation(kind),
                _ => this.control(kind),
            }
        });
        self.depth -= 1;
        text
    }

    fn operation(&mut self, kind: Type) -> String {
        match kind {
            Type::List => self.one_of(LISTS),
            Type::Vector => self.one_of(VECTORS),
            Type::Map => self.one_of(MAPS),
            Type::Record => self.one_of(RECORDS),
            Type::Grid => self.one_of(GRIDS),
            Type::Text => self.one_of(TEXTS),
            Type::Function if self.choices.below(3) < 2 => {
                let parameter = *self.choices.pick(&LOCAL_NAMES);
                self.with(&[(parameter, Type::Integer)], |this| {
                    format!("(lambda ({parameter}) {})", this.body(Type::Integer))
                })
            }
            Type::Function if self.choices.below(3) == 2 => self.coroutine(RESUMERS),
            Type::Function => self.fill(
                "(let ((count $I)) (lambda (step) (set! count (mod (+ count step 1) 1009))))",
            ),
            _ => self.integer().unwrap_or_else(|| self.one_of(INTEGERS)),
        }
    }

    /// An integer expression that involves a name, if the choice falls on one and there is such a
    /// name.
    fn integer(&mut self) -> Option<String> {
        let template = match self.choices.below(16) {
            1 | 2 if self.has_syntax => (*self.choices.pick(SYNTAX)).to_owned(),
            3..=5 if self.may_yield => (*self.choices.pick(YIELDS)).to_owned(),
            6 if self.choices.below(4) == 3 => return Some(self.coroutine(DRIVERS)),
            7 if !self.host_expressions.is_empty() => {
                (*self.choices.pick(self.host_expressions)).to_owned()
            }
            8 => format!("(set! {} $I)", self.name(|kind| kind == Type::Integer)?),
            9 => format!("({} $I $I)", self.name(|kind| kind == Type::Macro)?),
            10 => format!(
                "(let ((d $I)) (+ ({} $I) d))",
                self.name(|kind| kind == Type::Dynamic)?
            ),
            11 => format!("({} $I)", self.name(|kind| kind == Type::Function)?),
            12 if !self.host_functions.is_empty() => {
                let (name, count) = self.choices.pick(self.host_functions);
                format!("({name}{})", " $I".repeat(*count))
            }
            13 => {
                let name = self.fresh("even");
                format!(
                    "(letrec (({name} (lambda (n) (if (< n 1) 1 (odd (- n 1))))) \
                     (odd (lambda (n) (if (< n 1) 0 ({name} (- n 1)))))) \
                     ({name} (mod $I 5)))"
                )
            }
            14 => {
                let name = self.fresh("k");
                format!("((speculate (defconst {name} $I) (eval '(lambda () {name}))))")
            }
            15 if self.choices.below(8) == 7 => "(div $I (car $L))".to_owned(),
            _ => return None,
        };
        Some(self.fill(&template))
    }

    /// Writes a coroutine named `co`, and one of the templates that use it.
    fn coroutine(&mut self, uses: &[&str]) -> String {
        let could_yield = std::mem::replace(&mut self.may_yield, true);
        let body = self.with(&[("a", Type::Integer)], |this| {
            this.fill("$S (yield $I) $I")
        });
        self.may_yield = could_yield;
        format!(
            "(let ((co (coroutine (lambda (a) {body})))) {})",
            self.one_of(uses)
        )
    }

    fn control(&mut self, kind: Type) -> String {
        match self.choices.below(12) {
            0..=2 => format!(
                "(if {} {} {})",
                self.fill("$B"),
                self.expression(kind),
                self.expression(kind)
            ),
            3 => format!("(begin {} {})", self.fill("$S"), self.expression(kind)),
            4..=7 => self.bindings(kind),
            8 | 9 => self.recursion(kind, None),
            10 => format!("(speculate {} {})", self.fill("$S"), self.expression(kind)),
            _ => {
                let frame = *self.choices.pick(&["", " (current-frame)"]);
                // Quoting would turn list and map literals into data, so the form is read from a
                // string.
                format!("(eval (read-string {:?}){frame})", self.expression(kind))
            }
        }
    }

    fn bindings(&mut self, kind: Type) -> String {
        let is_sequential = self.choices.below(2) == 1;
        let first = self.choices.below(LOCAL_NAMES.len());
        let mut bound = Vec::new();
        let mut text = Vec::new();
        for index in 0..=self.choices.below(3) {
            let name = LOCAL_NAMES[(first + index) % LOCAL_NAMES.len()];
            let own = *self.choices.pick(&VARIABLE_TYPES);
            text.push(format!(
                "({name} {})",
                self.with(if is_sequential { &bound } else { &[] }, |this| this
                    .expression(own))
            ));
            bound.push((name, own));
        }
        format!(
            "({} ({}) {})",
            if is_sequential { "let*" } else { "let" },
            text.join(" "),
            self.with(&bound, |this| this.body(kind))
        )
    }

    /// Writes an expression of the type, sometimes after a statement or a local definition.
    fn body(&mut self, kind: Type) -> String {
        match self.choices.below(6) {
            0..=2 => self.expression(kind),
            3 | 4 => format!("{} {}", self.fill("$S"), self.expression(kind)),
            _ => {
                let name = self.fresh("v");
                let own = *self.choices.pick(&VARIABLE_TYPES);
                format!(
                    "(define {name} {}) {}",
                    self.expression(own),
                    self.with(&[(&name, own)], |this| this.expression(kind))
                )
            }
        }
    }

    /// Writes a function that calls itself while counting down. It is a `defun` if `global` gives a
    /// name, and a named `let` otherwise.
    fn recursion(&mut self, kind: Type, global: Option<&str>) -> String {
        let name = global.map_or_else(|| self.fresh("loop"), str::to_owned);
        let start = match global {
            Some(_) => "(i x y)".to_owned(),
            None => {
                format!(
                    "((i {}) (x {}) (y {}))",
                    self.choices.below(4),
                    self.expression(kind),
                    self.expression(kind)
                )
            }
        };
        self.with(&[("i", Type::Fixed), ("x", kind), ("y", kind)], |this| {
            let mut argument = |same: &str| {
                if this.choices.below(2) == 0 {
                    same.to_owned()
                } else {
                    this.expression(kind)
                }
            };
            let again = format!("({name} (- i 1) {} {})", argument("x"), argument("y"));
            let again = if this.choices.below(3) == 2 {
                format!("(begin1 {again} {})", this.fill("$S"))
            } else {
                again
            };
            format!(
                "({} {name} {start} (if (< i 1) {} {again}))",
                if global.is_some() { "defun" } else { "let" },
                this.expression(kind)
            )
        })
    }

    fn statement(&mut self) -> String {
        let template = match self.choices.below(12) {
            1..=4 => self
                .name(|kind| kind == Type::Integer)
                .map(|name| format!("(set! {name} $I)")),
            5 => self
                .name(|kind| kind == Type::List)
                .map(|name| format!("(set! {name} $L)")),
            6 | 7 | 10 | 11 => self.update(),
            8 => {
                return self.with(&[("i", Type::Fixed)], |this| {
                    this.fill("(let ((i 0)) (while (< i 2) $S (set! i (+ i 1))))")
                });
            }
            _ => None,
        };
        template
            .map(|template| self.fill(&template))
            .unwrap_or_else(|| self.one_of(STATEMENTS))
    }

    /// The template of an update to a variable that holds a collection, if there is one.
    fn update(&mut self) -> Option<String> {
        let name = self.name(|kind| UPDATES.iter().any(|(updated, _)| *updated == kind))?;
        let (_, kind) = self.names.iter().rfind(|(own, _)| *own == name)?;
        let updates: Vec<_> = UPDATES
            .iter()
            .filter(|(updated, _)| updated == kind)
            .collect();
        Some(self.choices.pick(&updates).1.replace('@', &name))
    }

    /// Writes a few top-level forms that each call the host once, if it has a vocabulary. A
    /// host's bugs mostly lie in the order of calls on the same few keys, so the arguments are
    /// mostly small numbers.
    pub fn host_calls(&mut self) -> Vec<String> {
        let count = self.host_functions.len() + self.host_expressions.len();
        if count == 0 {
            return Vec::new();
        }
        self.series(6, 32, |this| {
            let index = this.choices.below(count);
            let template = match this.host_functions.get(index) {
                Some((name, count)) => format!("({name}{})", " $I".repeat(*count)),
                None => this.host_expressions[index - this.host_functions.len()].to_owned(),
            };
            match this.choices.below(8) {
                7 => this.fill(&template),
                _ => this.fill(&template.replace("$I", "$K")),
            }
        })
    }

    /// Chooses the name of a function of one integer.
    pub fn function(&mut self) -> String {
        let name = self.name(|kind| kind == Type::Function);
        name.unwrap_or_else(|| "abs".to_owned())
    }

    /// Chooses the name of a global, and records that it holds an integer from now on.
    pub fn global_integer(&mut self) -> String {
        self.names
            .push_mut((format!("g{}", self.choices.below(3)), Type::Integer))
            .0
            .clone()
    }

    pub fn top_level(&mut self) -> String {
        let (name, kind, form) = match self.choices.below(16) {
            0..=2 => {
                let value = self.expression(Type::Integer);
                return format!("(defvar {} {value})", self.global_integer());
            }
            3..=5 => {
                let name = self.fresh("w");
                let kind = *self.choices.pick(&[
                    Type::Function,
                    Type::Function,
                    Type::List,
                    Type::Vector,
                    Type::Map,
                    Type::Record,
                    Type::Grid,
                    Type::Text,
                ]);
                let form = format!("(defvar {name} {})", self.expression(kind));
                (name, kind, form)
            }
            6 => self.definition("k", Type::Fixed, |this, name| {
                this.fill(&format!("(defconst {name} $I)"))
            }),
            7 | 8 => self.definition("f", Type::Function, |this, name| {
                this.with(&[("a", Type::Integer)], |this| {
                    format!("(defun {name} (a) {})", this.body(Type::Integer))
                })
            }),
            9 => self.definition("f", Type::Function, |this, name| {
                let recursive = this.recursion(Type::Integer, Some(&format!("{name}-loop")));
                format!("(begin {recursive} (defun {name} (a) ({name}-loop 3 a 1)))")
            }),
            10 => self.definition("m", Type::Macro, |this, name| {
                format!("(defmacro {name} (x y) {})", this.choices.pick(MACROS))
            }),
            11 => self.definition("dyn", Type::Dynamic, |this, name| {
                format!(
                    "(defdyn {name} (by) {})",
                    this.choices
                        .pick(&["(+ d by)", "(set! d (+ d by))", "((lambda () (- d by)))"])
                )
            }),
            // This redefines a constant builtin. Code that was parsed earlier keeps the builtin.
            12 => return "(defun length (items) 5)".to_owned(),
            13 if self.choices.below(3) == 2 => {
                return self.fill("(defun *RESOLVE-SYMBOL* (name frame) $S $I)");
            }
            13 => return self.fill("$I"),
            14 if !self.has_syntax => {
                self.has_syntax = true;
                return "(import :syntax)".to_owned();
            }
            _ => return self.fill("(begin $S $S)"),
        };
        self.names.push((name, kind));
        form
    }

    fn definition(
        &mut self,
        prefix: &str,
        kind: Type,
        write: impl FnOnce(&mut Self, &str) -> String,
    ) -> (String, Type, String) {
        let name = self.fresh(prefix);
        let form = write(self, &name);
        (name, kind, form)
    }

    /// Writes a form that lists the value of each data global and the result of calling each
    /// function on 1.
    pub fn summary(&self) -> String {
        let data =
            self.visible(|kind| !matches!(kind, Type::Function | Type::Macro | Type::Dynamic));
        let calls = self
            .visible(|kind| kind == Type::Function)
            .into_iter()
            .map(|name| format!("({name} 1)"));
        format!(
            "[{}]",
            data.into_iter().chain(calls).collect::<Vec<_>>().join(" ")
        )
    }
}
