//! How many entries the tables of a running PE can hold. They are allocated at the start and do not grow.

use crate::model::{MAX_PORTS, MAX_PSEUDOWIRES, Model};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capacity {
    pub ports: usize,
    /// The number of cross-connects: pseudowires and connections together.
    pub pseudowires: usize,
}

impl Capacity {
    pub fn new(ports: usize, pseudowires: usize) -> Self {
        Self { ports, pseudowires }
    }

    /// Returns the least capacity that `model` needs.
    pub fn for_model(model: &Model) -> Self {
        Self { ports: model.ports.id_count(), pseudowires: model.cross_connects.id_count() }
    }

    /// Adds space for later reloads: a quarter more, but at least 1,024 ports and 16,384 cross-connects.
    pub fn with_spare(self) -> Self {
        let grown = |count: usize, least, most| (count + (count / 4).max(least)).min(most);
        Self {
            ports: grown(self.ports, 1024, MAX_PORTS),
            pseudowires: grown(self.pseudowires, 16_384, MAX_PSEUDOWIRES),
        }
    }
}
