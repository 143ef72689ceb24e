//! A type for each kind of index, so that the index of a port cannot be used for a tunnel.

use std::fmt::Debug;

/// An index into one kind of table.
pub trait Id: Copy + Debug + Ord {
    fn new(index: usize) -> Self;

    fn index(self) -> usize;
}

/// Defines a type that implements [`Id`], and that is stored in the given integer type.
#[doc(hidden)]
#[macro_export]
macro_rules! define_id {
    ($(#[$attribute:meta])* $visibility:vis $name:ident($integer:ty)) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        $visibility struct $name($integer);

        impl $crate::model::Id for $name {
            #[inline(always)]
            fn new(index: usize) -> Self {
                debug_assert!(<$integer>::try_from(index).is_ok(), "index {index} is out of range");
                Self(index as $integer)
            }

            #[inline(always)]
            fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

define_id! {
    /// Identifies a port.
    pub PortId(u16)
}

define_id! {
    /// Identifies a tunnel.
    pub TunnelId(u16)
}

define_id! {
    /// Identifies an attachment circuit.
    pub AcId(u32)
}

define_id! {
    /// Identifies a pseudowire, or one segment of a stitched pseudowire.
    pub PwId(u32)
}

define_id! {
    /// Identifies a cross-connect.
    pub XcId(u32)
}

define_id! {
    /// Identifies a worker by its position in `dataplane.lcores`.
    pub WorkerId(u8)
}

/// One of the two ends of a cross-connect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    A,
    B,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::A, Self::B];

    #[inline(always)]
    pub fn opposite(self) -> Self {
        if self == Self::A { Self::B } else { Self::A }
    }

    /// Returns the key of this end in the configuration file.
    pub fn name(self) -> &'static str {
        if self == Self::A { "a" } else { "b" }
    }
}

/// Identifies one direction of a cross-connect by the end that receives its frames.
///
/// The circuit of an item of `pseudowires` is end `a`, so there the direction from `a` encapsulates and the
/// direction from `b` decapsulates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DirectionId {
    pub xc: XcId,
    pub from: Side,
}

impl DirectionId {
    /// Returns the other direction of the same cross-connect.
    #[inline(always)]
    pub fn reverse(self) -> Self {
        Self { from: self.from.opposite(), ..self }
    }
}

impl Id for DirectionId {
    #[inline(always)]
    fn new(index: usize) -> Self {
        XcId::new(index / 2).from(Side::BOTH[index % 2])
    }

    #[inline(always)]
    fn index(self) -> usize {
        2 * self.xc.index() + self.from as usize
    }
}

impl XcId {
    /// Returns the direction of this cross-connect whose frames are received on `side`.
    #[inline(always)]
    pub fn from(self, side: Side) -> DirectionId {
        DirectionId { xc: self, from: side }
    }

    /// Returns the direction from `a` to `b`, and then the direction from `b` to `a`.
    pub fn directions(self) -> [DirectionId; 2] {
        Side::BOTH.map(|side| self.from(side))
    }
}
