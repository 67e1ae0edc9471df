//! The `run`, `eval` and `explain` commands.

use everlisp::{Result, Source, Value};

use crate::options::Common;
use crate::{Verdict, console};

pub fn run(sources: Vec<Source>, options: &Common) -> Result<Verdict> {
    let mut environment = options.environment();
    let value = sources
        .into_iter()
        .try_fold(Value::UNDEFINED, |_, source| environment.eval(source))?;
    if !value.is_undefined() {
        console::line(environment.print(&value)?)?;
    }
    // The process is about to end, and that frees a large state faster than dropping it would.
    std::mem::forget((environment, value));
    Ok(Verdict::Success)
}

/// Shows each form at every stage of the pipeline. Definitions are also run, with their output
/// discarded, because later forms may depend on them. Other forms are not run.
pub fn explain(source: Source, options: &Common) -> Result<Verdict> {
    let mut environment = options.environment();
    environment.set_output(|_| Ok(()));
    for (index, form) in environment.read(source)?.iter().enumerate() {
        console::line(format_args!(
            "{}read:     {form}",
            if index > 0 { "\n" } else { "" }
        ))?;
        let parsed = environment.parse(form)?;
        let reworked = if options.no_rework {
            parsed.clone()
        } else {
            environment.rework(&parsed)?
        };
        console::line(format_args!(
            "parsed:   {parsed}\nreworked: {reworked}\nlowered:"
        ))?;
        reworked
            .instructions()
            .lines()
            .try_for_each(|line| console::line(format_args!("  {line}")))?;
        if parsed.to_string().starts_with("(def")
            || form
                .iter()
                .next()
                .and_then(Value::as_symbol)
                .is_some_and(is_definition)
        {
            // A definition may fail because it needs a form that was not run. Its name then stays
            // unbound, and the later forms can still be explained.
            let _ = environment.compute(&reworked);
        }
    }
    Ok(Verdict::Success)
}

fn is_definition(head: &str) -> bool {
    head.starts_with("def") || head == "import"
}
