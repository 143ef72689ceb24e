//! YAML in, a validated model out.
//!
//! `syntax` turns bytes into a tree, and one module for each part of the file reads that tree through
//! [`section::Section`]. To add a key, name it in its module's `KEYS` and read it there.
//! Unless it takes a single value, give its form in the module's `schema` too.
//!
//! Each value is [`problem::Checked`]: good, or already reported. A check runs whenever the values that
//! it needs are good, so one run finds every error and none is the echo of another.

mod address;
mod claims;
mod dataplane;
mod devargs;
mod devices;
mod file;
mod ldp;
mod lmi;
mod neighbours;
mod ports;
mod problem;
mod pseudowires;
mod quantity;
mod root;
mod scalar;
mod schema;
mod section;
mod sources;
mod syntax;
mod topology;
mod tunnels;

pub use devargs::{dpdk_name, pci_address_of};
pub use file::*;
pub use problem::{Problem, Problems, nearest};

#[allow(deprecated)]
pub use crate::compat::Binding;
// The file and the model share the types of these values.
pub use crate::model::{
    Bfd, BitOrder, Carrier, CircuitId, Congestion, Contract, Dataplane, Device, Dialect, Endpoints, Fcs,
    Framing, Hugepages, Idle, InterfaceDriver, L2tpSession, Ldp, LengthCounts, Link, Lmi, LmiRole, LmiType,
    MAX_PSEUDOWIRES, MAX_WORKERS, Port, Qos, Role, Sequencing, Serial, SerialLine, Shape, UnexpectedSequence,
    Via,
};
pub(crate) use crate::model::{MAX_MTU, MAX_PORTS, MAX_TUNNEL_LABELS};

/// The most octets in a configuration file.
pub const MAX_FILE_LEN: usize = 64 << 20;

/// What a configuration is read for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Run,
    /// No device is opened and no next hop resolved, so ports need no device key.
    Replay,
}

/// A configuration without errors.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loaded {
    pub config: Config,
    pub warnings: Vec<Problem>,
}

/// Reads a configuration file, or lists everything that is wrong with it.
pub fn read(bytes: &[u8], purpose: Purpose) -> Result<Loaded, Problems> {
    let text = syntax::decode(bytes)?;
    let tree = syntax::parse(&text)?;
    let report = problem::Report::default();
    if let Some(line) = syntax::doubtful_line(bytes) {
        report.warn(Some(line), "this is not UTF-8, and was read as Windows-1252; save the file as UTF-8");
    }
    let config = root::read(&tree, &report, purpose);
    report.finish(config).map(|(config, warnings)| Loaded { config, warnings })
}

/// A JSON Schema of the file, for editors. It knows keys, nesting and choices; [`read`] judges the rest.
pub fn json_schema() -> String {
    schema::document(&root::schema())
}
