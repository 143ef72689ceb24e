//! Prometheus metrics, and the HTTP server that offers them.

mod families;
mod family;
mod scrape;
mod server;

pub(crate) use scrape::Scrape;
pub(crate) use server::Server;
