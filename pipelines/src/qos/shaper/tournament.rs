//! A tournament tree: it finds the greatest of a fixed number of keys at once, and changes a key in O(log n).

pub(super) struct Tournament<K> {
    /// A binary tree with its root at index 1, whose second half is the leaves. Each node holds the greatest
    /// key beneath it, with the index of that key.
    nodes: Box<[Option<(K, usize)>]>,
}

impl<K: Copy + Ord> Tournament<K> {
    pub(super) fn new(keys: usize) -> Self {
        Self { nodes: vec![None; 2 * keys.next_power_of_two()].into() }
    }

    /// Sets the key at `index`. With `None`, that index cannot win.
    pub(super) fn set(&mut self, index: usize, key: Option<K>) {
        let mut node = self.nodes.len() / 2 + index;
        self.nodes[node] = key.map(|key| (key, index));
        while node > 1 {
            node /= 2;
            self.nodes[node] = self.nodes[2 * node].max(self.nodes[2 * node + 1]);
        }
    }

    /// Returns the greatest key and its index.
    pub(super) fn winner(&self) -> Option<(K, usize)> {
        self.nodes[1]
    }
}
