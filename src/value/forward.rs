//! Forward declarations of the types that values hold but later modules define.
//!
//! A builtin such as `eval` is a value, and its Rust function takes the machine, which is defined
//! long after this module. So this file gives the function's type a name, and `compute` says what
//! the name stands for by implementing a trait for [`Later`]. It works like an incomplete type in
//! C: values can store such a function without knowing anything about it, and the compiler still
//! checks every use.

/// The type that the later modules implement these traits for. It has no values.
pub(crate) enum Later {}

/// Implemented in `expr`.
pub(crate) trait TreeTypes {
    type Function;
}

/// Implemented in `parse`.
pub(crate) trait ParserTypes {
    type SyntaxFn;
}

/// Implemented in `compute`.
pub(crate) trait MachineTypes {
    type EffectFn;
    type ControlFn;
    type HostBody;
    type Stack;
}

/// The tree of a function, which compiled code keeps so that it can be saved and shown.
pub(crate) type FunctionTree = <Later as TreeTypes>::Function;
/// Parses a special form.
pub(crate) type SyntaxFn = <Later as ParserTypes>::SyntaxFn;
/// A builtin that reads or changes the state.
pub(crate) type EffectFn = <Later as MachineTypes>::EffectFn;
/// A builtin that runs more Lisp code.
pub(crate) type ControlFn = <Later as MachineTypes>::ControlFn;
/// The Rust closure of a host function.
pub(crate) type HostBody = <Later as MachineTypes>::HostBody;
/// The calls of a waiting coroutine.
pub(crate) type Stack = <Later as MachineTypes>::Stack;
