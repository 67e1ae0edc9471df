//! The chain of global layers.
//!
//! Each layer points to its parent, so many children can share one. A level counts from the root,
//! which is level 0, and a lookup goes from the innermost layer outwards.

use triomphe::Arc;

use super::errors::constant_again;
use crate::error::{Result, bail};
use crate::value::{Access, Link, Links, Nested, Symbol, Table, Traced, Value};

/// One global layer: names bound to values, over the layers further out.
#[derive(Clone, Default)]
pub(crate) struct Layer {
    pub table: Table,
    /// Whether nothing can be defined or assigned here any more.
    pub frozen: bool,
    /// How many layers are further out.
    pub level: usize,
    parent: Nested<Option<Arc<Self>>>,
}

impl Layer {
    /// An empty layer over `parent`.
    pub fn child(parent: &Arc<Self>) -> Arc<Self> {
        let level = parent.level + 1;
        let parent = Nested(Some(parent.clone()));
        Arc::new(Self {
            table: Table::default(),
            frozen: false,
            level,
            parent,
        })
    }

    pub fn parent(&self) -> Option<&Arc<Self>> {
        self.parent.as_ref()
    }

    /// This layer and those further out.
    pub fn layers(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |layer| layer.parent.as_deref())
    }

    /// The layer at a level, or the innermost if there are fewer.
    pub fn layer(&self, level: usize) -> &Self {
        self.layers()
            .find(|layer| layer.level <= level)
            .unwrap_or(self)
    }

    /// Gives mutable access to the layer at a level, or to the innermost if there are fewer. Shared
    /// layers on the way are copied first, so their other owners do not see the change.
    pub fn layer_mut(innermost: &mut Arc<Self>, level: usize) -> &mut Self {
        let mut layer = Arc::make_mut(innermost);
        while layer.level > level {
            layer = Arc::make_mut(layer.parent.get_or_insert_with(Arc::default));
        }
        layer
    }

    /// Fails if the name cannot be defined in this layer.
    pub fn check_open(&self, name: Symbol) -> Result<()> {
        if self.frozen {
            bail!(Constant, "cannot change {name} in a frozen layer");
        }
        match self.table.get(name) {
            Some(slot) if slot.access != Access::Variable => Err(constant_again(name)),
            _ => Ok(()),
        }
    }

    /// The nearest binding of a name: its level, its value and its access. A variable in a frozen
    /// layer counts as a constant.
    #[inline]
    pub fn find(&self, name: Symbol) -> Option<(usize, &Value, Access)> {
        self.layers().find_map(|layer| {
            let slot = layer.table.get(name)?;
            let access = if layer.frozen && slot.access == Access::Variable {
                Access::Constant
            } else {
                slot.access
            };
            Some((layer.level, &slot.value, access))
        })
    }
}

impl Traced for Layer {
    fn bytes(&self) -> usize {
        size_of::<Self>()
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.own.extend(self.parent().map(Link::to));
        links.table(&self.table);
    }
}
