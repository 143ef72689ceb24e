//! Reads a configuration file, and either returns its [`Config`] or lists everything that is wrong with it.
//!
//! [`read`] is the entry point. `syntax` turns the file's bytes into a tree, and `root` passes each part of
//! that tree to the module that reads it, through a [`section::Section`]. `file` has the types of the result.
//!
//! Each value that is read is [`problem::Checked`]: it is valid, or its error has been reported. A check runs
//! whenever the values that it needs are valid, so one run finds every error, and no error is only the
//! consequence of another.
//!
//! To add a key, list it in its module's `KEYS` and read it there. Unless it takes a single value, also give
//! its shape in that module's `schema` function.

mod address;
mod claims;
mod connections;
mod cross_connect;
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
mod purpose;
mod quantity;
mod reserved;
mod root;
mod scalar;
mod schema;
mod section;
mod sources;
mod syntax;
mod topology;
mod tunnels;

pub(crate) use devargs::identity as device_identity;
pub use devargs::{dpdk_name, pci_address_of};
pub use file::*;
pub use problem::{Problem, Problems, nearest};
pub use purpose::Purpose;
pub use syntax::MAX_FILE_LEN;

#[allow(deprecated)]
pub use crate::compat::Binding;
// The file and the model share the types of these values.
pub use crate::model::{
    Bfd, BitOrder, Carrier, CircuitId, Congestion, Contract, Dataplane, Device, Dialect, Endpoints, Fcs,
    Framing, Hugepages, Idle, InterfaceDriver, L2tpSession, Ldp, LengthCounts, Link, Lmi, LmiRole, LmiType,
    MAX_PSEUDOWIRES, MAX_WORKERS, Port, Qos, Role, Sequencing, Serial, SerialLine, Shape, UnexpectedSequence,
    Via,
};

/// A configuration that has no errors, with the warnings about it.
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

/// Returns a JSON Schema of the file, for editors. It describes the keys, their nesting and the choices among
/// words. Only [`read`] checks the rest.
pub fn json_schema() -> String {
    schema::document(&root::schema())
}
