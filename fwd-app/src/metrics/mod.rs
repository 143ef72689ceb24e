//! Prometheus metrics, and the HTTP server that offers them.

mod families;
mod readings;
mod scrape;
mod server;

pub(crate) use readings::{Live, Readings};
pub(crate) use scrape::Scrape;
pub(crate) use server::{Publisher, Server};
