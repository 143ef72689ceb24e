//! Collections that are indexed by one kind of [`Id`].
//!
//! An [`IdVec`] has a value for every id below its length. A [`Table`] may have gaps, which is how the
//! entries of a model keep their ids when a reload removes others.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Index, IndexMut};

use super::id::Id;

/// A vector that is indexed by `I`. It dereferences to its `Vec` for everything but indexing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IdVec<I, T>(Vec<T>, PhantomData<fn(I)>);

impl<I: Id, T> IdVec<I, T> {
    /// Makes a vector of `len` values by calling `value` with each id in turn.
    pub fn from_fn(len: usize, value: impl FnMut(I) -> T) -> Self {
        (0..len).map(I::new).map(value).collect()
    }

    #[inline(always)]
    pub fn get(&self, id: I) -> Option<&T> {
        self.0.get(id.index())
    }

    #[inline(always)]
    pub fn get_mut(&mut self, id: I) -> Option<&mut T> {
        self.0.get_mut(id.index())
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = I> + Clone + use<I, T> {
        (0..self.0.len()).map(I::new)
    }

    /// Returns every value with its id.
    pub fn entries(&self) -> impl Iterator<Item = (I, &T)> + Clone {
        self.ids().zip(&self.0)
    }

    /// Returns the value at `id`, after lengthening the vector with values from `fill` if it ends before
    /// that.
    pub fn get_or_extend(&mut self, id: I, fill: impl FnMut() -> T) -> &mut T {
        if id.index() >= self.0.len() {
            self.0.resize_with(id.index() + 1, fill);
        }
        &mut self[id]
    }
}

impl<I, T> Default for IdVec<I, T> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<I, T> From<Vec<T>> for IdVec<I, T> {
    fn from(values: Vec<T>) -> Self {
        Self(values, PhantomData)
    }
}

impl<I, T> FromIterator<T> for IdVec<I, T> {
    fn from_iter<V: IntoIterator<Item = T>>(values: V) -> Self {
        Vec::from_iter(values).into()
    }
}

impl<I, T> IntoIterator for IdVec<I, T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<I, T> Deref for IdVec<I, T> {
    type Target = Vec<T>;

    #[inline(always)]
    fn deref(&self) -> &Vec<T> {
        &self.0
    }
}

impl<I, T> DerefMut for IdVec<I, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Vec<T> {
        &mut self.0
    }
}

impl<I: Id, T> Index<I> for IdVec<I, T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, id: I) -> &T {
        &self.0[id.index()]
    }
}

impl<I: Id, T> IndexMut<I> for IdVec<I, T> {
    #[inline(always)]
    fn index_mut(&mut self, id: I) -> &mut T {
        &mut self.0[id.index()]
    }
}

/// Entries by id, with a gap for each id that is not in use. Indexing a gap panics.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Table<I, T>(IdVec<I, Option<T>>);

impl<I: Id, T> Table<I, T> {
    /// Makes an empty table that takes every id below `id_count` without allocating again.
    pub fn with_capacity(id_count: usize) -> Self {
        Self(Vec::with_capacity(id_count).into())
    }

    #[inline(always)]
    pub fn get(&self, id: I) -> Option<&T> {
        self.0.get(id)?.as_ref()
    }

    #[inline(always)]
    pub fn get_mut(&mut self, id: I) -> Option<&mut T> {
        self.0.get_mut(id)?.as_mut()
    }

    /// Returns the place of each id in turn, gaps included.
    #[doc(hidden)]
    #[inline(always)]
    pub fn as_slice(&self) -> &[Option<T>] {
        &self.0
    }

    /// Puts `entry` at `id`, and returns the entry that was there.
    pub fn insert(&mut self, id: I, entry: T) -> Option<T> {
        self.0.get_or_extend(id, || None).replace(entry)
    }

    /// Exchanges whatever is at `id` with `entry`. Either may be a gap.
    pub fn swap(&mut self, id: I, entry: &mut Option<T>) {
        std::mem::swap(self.0.get_or_extend(id, || None), entry);
    }

    /// Adds `entry` after the highest id so far, and returns its id.
    pub fn push(&mut self, entry: T) -> I {
        self.0.push(Some(entry));
        I::new(self.0.len() - 1)
    }

    pub fn remove(&mut self, id: I) -> Option<T> {
        self.0.get_mut(id)?.take()
    }

    /// Returns how many ids the table spans, gaps included. An [`IdVec`] of this length covers every entry.
    pub fn id_count(&self) -> usize {
        self.0.len()
    }

    /// Returns the entries with their ids, in ascending order of id.
    pub fn iter(&self) -> impl Iterator<Item = (I, &T)> + Clone {
        self.0.entries().filter_map(|(id, entry)| Some((id, entry.as_ref()?)))
    }

    pub fn ids(&self) -> impl Iterator<Item = I> + Clone {
        self.iter().map(|(id, _)| id)
    }

    pub fn values(&self) -> impl Iterator<Item = &T> + Clone {
        self.0.iter().flatten()
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut().flatten()
    }

    /// Returns a table with the same ids and gaps, whose entries `convert` makes from those of this one.
    pub fn map<U>(&self, mut convert: impl FnMut(I, &T) -> U) -> Table<I, U> {
        self.0.entries().map(|(id, entry)| Some(convert(id, entry.as_ref()?))).collect()
    }
}

impl<I, T> Default for Table<I, T> {
    fn default() -> Self {
        Self(IdVec::default())
    }
}

impl<I, T> FromIterator<Option<T>> for Table<I, T> {
    fn from_iter<V: IntoIterator<Item = Option<T>>>(entries: V) -> Self {
        Self(entries.into_iter().collect())
    }
}

impl<I: Id, T> Index<I> for Table<I, T> {
    type Output = T;

    #[inline(always)]
    #[track_caller]
    fn index(&self, id: I) -> &T {
        self.get(id).unwrap_or_else(|| missing(id))
    }
}

impl<I: Id, T> IndexMut<I> for Table<I, T> {
    #[inline(always)]
    #[track_caller]
    fn index_mut(&mut self, id: I) -> &mut T {
        self.get_mut(id).unwrap_or_else(|| missing(id))
    }
}

#[cold]
#[track_caller]
fn missing(id: impl Id) -> ! {
    panic!("there is no entry at {id:?}")
}
