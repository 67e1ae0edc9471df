//! Running the fusion for patterns.

use crate::compute::operands::{Registers, Window};
use crate::expr::pattern::{Part, fit};
use crate::limits::Meter;
use crate::value::Value;

impl<W: Window + ?Sized> Registers<'_, W> {
    /// When this declines, it may have written to the registers from `to` on, which are free.
    #[inline(never)]
    pub fn fit(
        self,
        to: u8,
        from: u8,
        binds: bool,
        pattern: &Value,
        meter: &mut Meter,
    ) -> Option<()> {
        let (variables, free) = self.own.values_mut().split_at_mut_checked(to.into())?;
        let value = variables.get(usize::from(from))?;
        if !binds {
            let fits = fit(pattern, value, meter, |_| {}).ok()?;
            return free.first_mut().map(|to| to.set(fits.into()));
        }
        let mut free = free.iter_mut();
        let mut is_whole = true;
        let fits = fit(pattern, value, meter, |part| match (part, free.next()) {
            (Part::Value(part), Some(register)) => register.set(part.copy()),
            _ => is_whole = false,
        });
        (fits.ok()? && is_whole).then_some(())
    }
}
