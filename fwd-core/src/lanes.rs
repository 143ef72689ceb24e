//! Arithmetic on the header words of one packet, or of several packets at once.
//!
//! A [`Word`] has a 32-bit *lane* for each packet. A format's rules are written once, on words and without
//! branches. With `Word<u32>` they read one packet, and the data plane also runs them on vector registers of
//! 4, 8 or 16 lanes. Numbers are unsigned, and all arithmetic wraps. The other operand may be a plain `u32`,
//! which then stands in every lane.

use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Not, Shl, Shr, Sub};

/// The instructions for one width of register.
pub trait Lanes: Copy {
    /// A truth value for each lane.
    type Mask: Copy;

    fn splat(value: u32) -> Self;
    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    /// The result of a shift by 32 or more is unspecified.
    fn shl(self, by: Self) -> Self;
    fn shr(self, by: Self) -> Self;
    fn lesser(self, other: Self) -> Self;
    fn equals(self, other: Self) -> Self::Mask;
    fn at_most(self, other: Self) -> Self::Mask;

    fn both(first: Self::Mask, second: Self::Mask) -> Self::Mask;
    fn either(first: Self::Mask, second: Self::Mask) -> Self::Mask;
    fn not(mask: Self::Mask) -> Self::Mask;
    fn select(mask: Self::Mask, if_true: Self, if_false: Self) -> Self;
}

#[derive(Clone, Copy)]
pub struct Word<L>(pub L);

#[derive(Clone, Copy)]
pub struct Mask<L: Lanes>(pub L::Mask);

impl<L: Lanes> From<u32> for Word<L> {
    #[inline(always)]
    fn from(value: u32) -> Self {
        Self(L::splat(value))
    }
}

macro_rules! operators {
    ($($operator:ident::$method:ident => $instruction:ident,)*) => {$(
        impl<L: Lanes, Other: Into<Self>> $operator<Other> for Word<L> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Other) -> Self {
                Self(L::$instruction(self.0, other.into().0))
            }
        }
    )*};
}

operators! {
    BitAnd::bitand => and,
    BitOr::bitor => or,
    BitXor::bitxor => xor,
    Add::add => add,
    Sub::sub => sub,
    Mul::mul => mul,
    Shl::shl => shl,
    Shr::shr => shr,
}

impl<L: Lanes> Word<L> {
    #[inline(always)]
    pub fn eq(self, other: impl Into<Self>) -> Mask<L> {
        Mask(self.0.equals(other.into().0))
    }

    #[inline(always)]
    pub fn le(self, other: impl Into<Self>) -> Mask<L> {
        Mask(self.0.at_most(other.into().0))
    }

    #[inline(always)]
    pub fn ge(self, other: impl Into<Self>) -> Mask<L> {
        other.into().le(self)
    }

    #[inline(always)]
    pub fn gt(self, other: impl Into<Self>) -> Mask<L> {
        !self.le(other)
    }

    /// Returns where any of `bits` is set.
    #[inline(always)]
    pub fn has(self, bits: u32) -> Mask<L> {
        !(self & bits).eq(0)
    }

    #[inline(always)]
    pub fn min(self, other: impl Into<Self>) -> Self {
        Self(self.0.lesser(other.into().0))
    }
}

impl<L: Lanes> Mask<L> {
    #[inline(always)]
    pub fn select(self, if_true: impl Into<Word<L>>, if_false: impl Into<Word<L>>) -> Word<L> {
        Word(L::select(self.0, if_true.into().0, if_false.into().0))
    }

    /// Returns `value` where this mask is true, and zero elsewhere.
    #[inline(always)]
    pub fn then(self, value: impl Into<Word<L>>) -> Word<L> {
        self.select(value, 0)
    }

    /// Returns where this mask is false or `consequence` is true.
    #[inline(always)]
    pub fn implies(self, consequence: Self) -> Self {
        !self | consequence
    }
}

impl<L: Lanes> BitAnd for Mask<L> {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(L::both(self.0, other.0))
    }
}

impl<L: Lanes> BitOr for Mask<L> {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(L::either(self.0, other.0))
    }
}

impl<L: Lanes> Not for Mask<L> {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self(L::not(self.0))
    }
}

/// Implements methods that are one expression each, and has them all inlined.
#[doc(hidden)]
#[macro_export]
macro_rules! inline_methods {
    ($($name:ident($($arguments:tt)*) -> $result:ty = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name($($arguments)*) -> $result {
            $body
        }
    )*};
}

impl Lanes for u32 {
    type Mask = bool;

    inline_methods! {
        splat(value: u32) -> Self = value;
        and(self, other: Self) -> Self = self & other;
        or(self, other: Self) -> Self = self | other;
        xor(self, other: Self) -> Self = self ^ other;
        add(self, other: Self) -> Self = self.wrapping_add(other);
        sub(self, other: Self) -> Self = self.wrapping_sub(other);
        mul(self, other: Self) -> Self = self.wrapping_mul(other);
        shl(self, by: Self) -> Self = self.wrapping_shl(by);
        shr(self, by: Self) -> Self = self.wrapping_shr(by);
        lesser(self, other: Self) -> Self = self.min(other);
        equals(self, other: Self) -> bool = self == other;
        at_most(self, other: Self) -> bool = self <= other;
        both(first: bool, second: bool) -> bool = first & second;
        either(first: bool, second: bool) -> bool = first | second;
        not(mask: bool) -> bool = !mask;
        select(mask: bool, if_true: Self, if_false: Self) -> Self = if mask { if_true } else { if_false };
    }
}
