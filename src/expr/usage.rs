//! What a function says about itself, whether it is a builtin, the host's or a closure.

use crate::value::Value;

impl Value {
    /// How a call is written, such as `(area width height)`.
    pub(crate) fn usage(&self) -> Option<String> {
        if let Some(builtin) = self.builtin() {
            return Some(format!("({})", builtin.usage));
        }
        if let Some(host) = self.host_function() {
            return host
                .usage()
                .or_else(|| Some(format!("({} ...)", host.name)));
        }
        let code = &self.closure()?.code;
        let parameters = code.definition.as_ref()?.parameter_list();
        // A function with no name is called after its parameters.
        let is_named = !code.name().starts_with(['(', '[']);
        let usage = Self::cons(
            Self::symbol(if is_named { code.name() } else { "function" }),
            parameters,
        );
        // The hidden name of a parameter that is a pattern spells the pattern.
        Some(usage.to_string().replace('\0', ""))
    }

    pub(crate) fn help(&self) -> Option<&str> {
        if let Some(builtin) = self.builtin() {
            return Some(builtin.doc);
        }
        if let Some(host) = self.host_function() {
            return Some(host.documentation.as_deref()?.split_once('\n')?.1);
        }
        self.closure()?
            .code
            .definition
            .as_ref()?
            .documentation
            .as_deref()
    }
}
