//! Finds the device that a port's `dpdk` key names.
//!
//! The key holds DPDK device arguments: an optional bus, a device name, and options after commas, as in
//! `pci:3b:00.1,representor=0` or `net_tap0,iface=t0`. One PCI address has several spellings, so it is
//! normalised before devices are compared or looked up.

/// Returns the name by which DPDK knows the device: its full PCI address, or a virtual device's name.
pub fn dpdk_name(arguments: &str) -> String {
    pci_address_of(arguments).unwrap_or_else(|| given_name(arguments).to_owned())
}

/// Returns the PCI address as sysfs spells it, such as `0000:3b:00.1`, or `None` if this is not a PCI device.
pub fn pci_address_of(arguments: &str) -> Option<String> {
    let hex = |digits| u32::from_str_radix(digits, 16).ok();
    let (rest, function) = given_name(arguments).rsplit_once('.')?;
    let (rest, slot) = rest.rsplit_once(':')?;
    let (domain, bus) = rest.split_once(':').unwrap_or(("0", rest));
    Some(format!("{:04x}:{:02x}:{:02x}.{:x}", hex(domain)?, hex(bus)?, hex(slot)?, hex(function)?))
}

/// Returns a key that is equal for two ports exactly when they name the same device. It includes a
/// `representor` option, because representors are separate ports behind one PCI address.
pub(crate) fn identity(arguments: &str) -> String {
    let representor = arguments.split(',').find(|part| part.starts_with("representor="));
    dpdk_name(arguments) + representor.filter(|_| pci_address_of(arguments).is_some()).unwrap_or_default()
}

/// Returns the device name as it was written, without the bus and the options.
fn given_name(arguments: &str) -> &str {
    let name = arguments.split(',').next().unwrap_or_default();
    ["pci:", "vdev:"].iter().find_map(|bus| name.strip_prefix(bus)).unwrap_or(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pci_addresses_are_spelt_as_in_sysfs() {
        for arguments in ["0000:3b:00.1", "3B:00.1,a=b", "pci:0:3b:0.1"] {
            assert_eq!(pci_address_of(arguments).unwrap(), "0000:3b:00.1");
            assert_eq!(identity(arguments), "0000:3b:00.1");
        }
    }
}
