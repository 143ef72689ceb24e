//! Many first-in, first-out lists whose nodes all come from one store of fixed size, so that none allocates.

/// One list. Its items are in the [`Lists`] that it is passed to.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct List {
    /// The first and the last node, unless the list is empty.
    ends: Option<(u32, u32)>,
}

pub(super) struct Lists<T> {
    /// Each node holds an item and the index of the next node in its list.
    nodes: Box<[(Option<T>, u32)]>,
    /// The nodes that are in no list.
    free: Vec<u32>,
}

impl<T> Lists<T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { nodes: (0..capacity).map(|_| (None, 0)).collect(), free: (0..capacity as u32).rev().collect() }
    }

    pub(super) fn free_slots(&self) -> usize {
        self.free.len()
    }

    pub(super) fn len(&self) -> usize {
        self.nodes.len() - self.free.len()
    }

    /// Appends `item` to `list`. The caller has made sure that there is a free slot.
    pub(super) fn push(&mut self, list: &mut List, item: T) {
        let Some(node) = self.free.pop() else { return };
        self.nodes[node as usize].0 = Some(item);
        if let Some((_, tail)) = list.ends {
            self.nodes[tail as usize].1 = node;
        }
        list.ends = Some((list.ends.map_or(node, |(head, _)| head), node));
    }

    pub(super) fn front(&self, list: List) -> Option<&T> {
        self.nodes[list.ends?.0 as usize].0.as_ref()
    }

    pub(super) fn pop(&mut self, list: &mut List) -> Option<T> {
        let (head, tail) = list.ends?;
        let (item, next) = &mut self.nodes[head as usize];
        list.ends = (head != tail).then_some((*next, tail));
        self.free.push(head);
        item.take()
    }
}
