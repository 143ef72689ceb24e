//! The Q.922 address at the start of a Frame Relay frame.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AddressLength {
    Two = 2,
    Three = 3,
    Four = 4,
}

impl AddressLength {
    #[inline]
    pub const fn octets(self) -> usize {
        self as usize
    }

    /// The width of the DLCI.
    #[inline]
    pub const fn dlci_bits(self) -> u32 {
        match self {
            Self::Two => 10,
            Self::Three => 16,
            Self::Four => 23,
        }
    }
}
