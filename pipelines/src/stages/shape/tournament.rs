//! The greatest of a fixed set of keys, kept up in logarithmic time.

pub(super) struct Tournament<K> {
    /// A binary tree whose root is at 1 and whose leaves are the second half.
    nodes: Box<[Option<(K, usize)>]>,
}

impl<K: Copy + Ord> Tournament<K> {
    pub(super) fn new(players: usize) -> Self {
        Self { nodes: vec![None; 2 * players.next_power_of_two()].into() }
    }

    /// A player without a key does not compete.
    pub(super) fn set(&mut self, player: usize, key: Option<K>) {
        let mut node = self.nodes.len() / 2 + player;
        self.nodes[node] = key.map(|key| (key, player));
        while node > 1 {
            node /= 2;
            self.nodes[node] = self.nodes[2 * node].max(self.nodes[2 * node + 1]);
        }
    }

    pub(super) fn winner(&self) -> Option<(K, usize)> {
        self.nodes[1]
    }
}
