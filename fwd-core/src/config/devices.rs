//! Reads a port's device, which is where the port's frames come from and go to.
//!
//! A port gives exactly one of the keys `dpdk`, `interface`, `udp`, `gre` and `serial`. A `udp` or `gre`
//! device with `via` opens no socket: its frames travel in IP packets on the Ethernet port that `via` names,
//! where the workers add and remove the headers. `ports` calls [`read`] for each port.

use super::address::{self, host_and_port, host_socket, interface_name, local_socket};
use super::claims::Names;
use super::pci_address_of;
use super::problem::{Checked, attempt};
use super::purpose::Purpose;
use super::scalar::{argument, choice, number};
use super::schema::Schema;
use super::section::{Keys, Section};
use crate::model::{
    BitOrder, Carrier, Device, Endpoints, Fcs, Framing, InterfaceDriver, Link, Serial, SerialLine, Via,
};

const DEVICE_KEYS: Keys = &["dpdk", "interface", "udp", "gre", "serial"];
const UDP_KEYS: Keys = &["via", "local", "remote", "remote_mac"];
const GRE_KEYS: Keys = &["via", "local", "remote", "remote_mac", "key"];
const SERIAL_KEYS: Keys = &["device", "connect", "listen", "framing", "fcs", "baud", "bit_order"];

const DRIVERS: &[(&str, InterfaceDriver)] =
    &[("af_packet", InterfaceDriver::AfPacket), ("af_xdp", InterfaceDriver::AfXdp)];
const FRAMINGS: &[(&str, Framing)] = &[("async", Framing::Async), ("sync", Framing::Sync)];
const FCS_WIDTHS: &[(&str, Fcs)] = &[("16", Fcs::Crc16), ("32", Fcs::Crc32)];
const BIT_ORDERS: &[(&str, BitOrder)] = &[("lsb", BitOrder::Lsb), ("msb", BitOrder::Msb)];

/// Reads the device of `port`, and checks that it can carry `link`. `ports` resolves the name under `via`.
/// Returns `None` only for `pwfwd replay`, which opens no devices and so lets a port leave its device out.
pub(super) fn read(
    port: &Section,
    link: Checked<Link>,
    ports: &Names,
    purpose: Purpose,
) -> Checked<Option<Device>> {
    let key = port.one_of(DEVICE_KEYS)?;
    if key.is_some_and(|key| key != "interface") {
        attempt(|| port.refuse(&["driver"], "without `interface`"));
    }
    let device = match key {
        Some("dpdk") => port.optional("dpdk", argument).map(|arguments| arguments.map(Device::Dpdk)),
        Some("interface") => interface(port),
        Some("udp") => port.section("udp", UDP_KEYS)?.map(|section| udp(&section, ports)).transpose(),
        Some("gre") => port.section("gre", GRE_KEYS)?.map(|section| gre(&section, ports)).transpose(),
        Some(_) => port.section("serial", SERIAL_KEYS)?.map(|section| serial(&section)).transpose(),
        None if purpose == Purpose::Replay => Ok(None),
        None => Err(port.error("", format_args!("has no device; add one of: {}", DEVICE_KEYS.join(", ")))),
    };
    if let (Some(key), Ok(link)) = (key, link) {
        let is_nic =
            matches!(&device, Ok(Some(Device::Dpdk(arguments))) if pci_address_of(arguments).is_some());
        check_link(port, key, link, is_nic, purpose)?;
    }
    device
}

/// Returns the key under which the file gives `device`, so that an error can point at it.
pub(super) fn key_of(device: &Device) -> &'static str {
    match device {
        Device::Dpdk(_) => "dpdk",
        Device::Interface { .. } => "interface",
        Device::Udp { .. } | Device::Via(Via { carrier: Carrier::Udp { .. }, .. }) => "udp",
        Device::Via(_) => "gre",
        Device::Serial(_) => "serial",
    }
}

/// Checks that the kind of device under `key` can carry frames of `link`. `is_nic` is true for a PCI device.
fn check_link(port: &Section, key: &str, link: Link, is_nic: bool, purpose: Purpose) -> Checked<()> {
    let message = match (key, link) {
        ("gre", Link::FrameRelay) => return Ok(()),
        ("gre", _) => "carries only Frame Relay; write `link: frame-relay`, or use `udp`",
        _ if purpose == Purpose::Replay => return Ok(()),
        ("serial", Link::Ethernet | Link::Atm) => {
            "carries only HDLC frames; set `link` to frame-relay, hdlc or ppp"
        }
        ("interface", Link::Atm) => "cannot carry ATM cells; use `udp`",
        // A NIC would corrupt other links' frames by padding the short ones, and Intel's drivers do not send
        // a frame of under 17 octets.
        _ if is_nic && link != Link::Ethernet => {
            "names a NIC, which carries only Ethernet; reach the circuit with `udp` and `via`"
        }
        _ => return Ok(()),
    };
    Err(port.error(key, message))
}

fn interface(port: &Section) -> Checked<Option<Device>> {
    let name = port.optional("interface", interface_name);
    let driver = port.or("driver", InterfaceDriver::AfPacket, choice(DRIVERS))?;
    Ok(name?.map(|name| Device::Interface { name, driver }))
}

fn udp(section: &Section, ports: &Names) -> Checked<Device> {
    // With `via`, workers write `local` into each packet as its source, so it cannot be a wildcard address.
    let parse_local = if section.has("via") { host_socket } else { local_socket };
    let local = section.required("local", "this end's address and port", parse_local);
    let remote = section.required("remote", "the far end's address and port", host_socket);
    let ends = local.and_then(|local| address::pair(section, "remote", local.ip(), remote?.ip()));
    if section.given("via")? {
        let carrier = local
            .and_then(|local| Ok(Carrier::Udp { local_port: local.port(), remote_port: remote?.port() }));
        return via(section, ports, ends, carrier);
    }
    section.refuse(&["remote_mac"], "without `via`")?;
    ends?;
    Ok(Device::Udp { local: local?, remote: remote? })
}

fn gre(section: &Section, ports: &Names) -> Checked<Device> {
    let ends = address::endpoints(section, "local", "remote");
    let carrier = section.optional("key", number(0..=u32::MAX)).map(|key| Carrier::Gre { key });
    via(section, ports, ends, carrier)
}

fn via(
    section: &Section,
    ports: &Names,
    ends: Checked<Endpoints>,
    carrier: Checked<Carrier>,
) -> Checked<Device> {
    let port = ports.resolve(section, "via");
    let remote_mac = section.optional("remote_mac", address::mac);
    Ok(Device::Via(Via { port: port?, ends: ends?, remote_mac: remote_mac?, carrier: carrier? }))
}

fn serial(section: &Section) -> Checked<Device> {
    let line = serial_line(section);
    let framing = section.or("framing", Framing::Async, choice(FRAMINGS));
    let fcs = section.or("fcs", Fcs::Crc16, choice(FCS_WIDTHS));
    let baud = section.optional("baud", number(1..=u32::MAX));
    let bit_order = section.or("bit_order", BitOrder::Lsb, choice(BIT_ORDERS));
    if matches!(line, Ok(SerialLine::Connect(_) | SerialLine::Listen(_))) {
        attempt(|| section.refuse(&["baud"], "over TCP"));
    }
    if framing == Ok(Framing::Async) && bit_order == Ok(BitOrder::Msb) {
        section.error("bit_order", "applies only to a bit-stuffed stream; remove it, or add `framing: sync`");
    }
    Ok(Device::Serial(Serial {
        line: line?,
        framing: framing?,
        fcs: fcs?,
        baud: baud?,
        bit_order: bit_order?,
    }))
}

fn serial_line(section: &Section) -> Checked<SerialLine> {
    let line = match section.one_of(&["device", "connect", "listen"])? {
        Some("connect") => section.optional("connect", host_and_port)?.map(SerialLine::Connect),
        Some("listen") => section.optional("listen", host_and_port)?.map(SerialLine::Listen),
        _ => section.optional("device", argument)?.map(|path| SerialLine::Tty(path.into())),
    };
    line.ok_or_else(|| section.error("", "names no line; add one of: device, connect, listen"))
}

/// Adds the shapes of the device keys to the schema of a port.
pub(super) fn schema(port: Schema) -> Schema {
    let serial = Schema::mapping(SERIAL_KEYS)
        .with("framing", Schema::choice(FRAMINGS))
        .with("fcs", Schema::choice(FCS_WIDTHS))
        .with("bit_order", Schema::choice(BIT_ORDERS));
    port.with("driver", Schema::choice(DRIVERS))
        .with("udp", Schema::mapping(UDP_KEYS))
        .with("gre", Schema::mapping(GRE_KEYS))
        .with("serial", serial)
}
