//! Many first-in, first-out lists in one fixed store.

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct List {
    /// The head and the tail.
    ends: Option<(u32, u32)>,
}

pub(super) struct Lists<T> {
    /// Each item, and the node after it.
    nodes: Box<[(Option<T>, u32)]>,
    free: Vec<u32>,
}

impl<T> Lists<T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { nodes: (0..capacity).map(|_| (None, 0)).collect(), free: (0..capacity as u32).rev().collect() }
    }

    pub(super) fn room(&self) -> usize {
        self.free.len()
    }

    pub(super) fn len(&self) -> usize {
        self.nodes.len() - self.free.len()
    }

    /// The caller has made sure of [`room`](Self::room).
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
