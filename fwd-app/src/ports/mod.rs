//! The devices that frames enter and leave by.

pub(crate) mod lines;
