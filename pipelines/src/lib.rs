//! The burst stages.
