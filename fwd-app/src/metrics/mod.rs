//! Prometheus metrics, and the HTTP server that offers them.
//!
//! This module stores no counters. A [`Scrape`] reads each value from the PE's `RuntimeState` at the moment
//! that it is encoded. To add a metric, add an entry to `FAMILIES` in a file of `families/`, and describe it
//! in `docs/metrics.md`.

mod families;
mod family;
mod scrape;
mod server;

pub(crate) use scrape::Scrape;
pub(crate) use server::Server;
