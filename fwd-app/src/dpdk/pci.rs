//! Inspects PCI devices in sysfs, to say what keeps DPDK from using one. DPDK's own messages do not say.
//!
//! The PE checks each PCI port before probing it, and `pwfwd doctor` lists the host's NICs. Paths are taken
//! relative to a `root`, so that tests can supply their own tree.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use nix::unistd::{AccessFlags, access};

const DEVICES: &str = "sys/bus/pci/devices";
/// The kernel drivers, other than vfio-pci, with which DPDK can use a device.
const OTHER_DRIVERS: [&str; 5] = ["uio_pci_generic", "igb_uio", "mlx5_core", "mlx4_core", "mana"];

/// Fails, with a message that names the fix, unless the device exists, has a suitable driver and can be
/// opened.
pub(super) fn check(address: &str) -> Result<()> {
    check_under(Path::new("/"), address)
}

fn check_under(root: &Path, address: &str) -> Result<()> {
    let Some(device) = PciDevice::find(root, address) else {
        bail!("there is no PCI device {address}; `lspci -D` lists them");
    };
    if device.works_without_vfio() {
        return Ok(());
    }
    ensure!(
        device.is_bound_to_vfio(),
        "{address} is bound to {}, not to vfio-pci; run `{}`",
        device.driver().as_deref().unwrap_or("no driver"),
        device.bind_command()
    );
    let Some(file) = device.vfio_file() else {
        bail!("{address} is in no IOMMU group; enable the IOMMU in the firmware and the kernel");
    };
    ensure!(
        access(&root.join(&file), AccessFlags::W_OK).is_ok(),
        "cannot open /{file} for {address}; run as root, or give this user or container that file"
    );
    Ok(())
}

/// A PCI device's entry in sysfs.
pub(crate) struct PciDevice<'a> {
    root: &'a Path,
    pub(crate) address: String,
}

impl<'a> PciDevice<'a> {
    pub(crate) fn find(root: &'a Path, address: &str) -> Option<Self> {
        Some(Self { root, address: address.to_owned() }).filter(|device| device.path("").exists())
    }

    /// Returns every network controller, sorted by address.
    pub(crate) fn nics(root: &'a Path) -> Vec<Self> {
        let mut devices = Self::listed_in(root, &root.join(DEVICES));
        devices.retain(|device| device.read("class").starts_with("0x02"));
        devices
    }

    pub(crate) fn driver(&self) -> Option<String> {
        self.linked("driver")
    }

    pub(crate) fn is_bound_to_vfio(&self) -> bool {
        self.driver().as_deref() == Some("vfio-pci")
    }

    pub(crate) fn works_without_vfio(&self) -> bool {
        self.driver().is_some_and(|driver| OTHER_DRIVERS.contains(&driver.as_str()))
    }

    pub(crate) fn bind_command(&self) -> String {
        format!("modprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci {}", self.address)
    }

    /// Returns the path, without its leading slash, of the VFIO file of the device's IOMMU group.
    pub(crate) fn vfio_file(&self) -> Option<String> {
        let group = self.linked("iommu_group")?;
        let unprotected = format!("dev/vfio/noiommu-{group}");
        Some(if self.root.join(&unprotected).exists() { unprotected } else { format!("dev/vfio/{group}") })
    }

    /// Returns the devices in this device's IOMMU group, including itself.
    pub(crate) fn group(&self) -> Vec<Self> {
        Self::listed_in(self.root, &self.path("iommu_group/devices"))
    }

    pub(crate) fn numa_node(&self) -> Option<u32> {
        self.read("numa_node").trim().parse().ok()
    }

    fn listed_in(root: &'a Path, folder: &Path) -> Vec<Self> {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let mut devices: Vec<_> =
            entries.filter_map(|entry| Self::find(root, entry.file_name().to_str()?)).collect();
        devices.sort_by(|a, b| a.address.cmp(&b.address));
        devices
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.join(DEVICES).join(&self.address).join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Returns the last component of the target of one of the device's symbolic links.
    fn linked(&self, link: &str) -> Option<String> {
        Some(fs::read_link(self.path(link)).ok()?.file_name()?.to_str()?.to_owned())
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn each_missing_step_is_named() {
        let root = tempfile::tempdir().unwrap();
        let device = root.path().join("sys/bus/pci/devices/0000:3b:00.0");
        let problem =
            || check_under(root.path(), "0000:3b:00.0").err().map(|e| e.to_string()).unwrap_or_default();

        assert!(problem().contains("no PCI device"));
        fs::create_dir_all(&device).unwrap();
        assert!(problem().contains("bound to no driver"));
        symlink("../ixgbe", device.join("driver")).unwrap();
        assert!(problem().contains("bound to ixgbe"));
        fs::remove_file(device.join("driver")).unwrap();
        symlink("../vfio-pci", device.join("driver")).unwrap();
        assert!(problem().contains("no IOMMU group"));
        symlink("../42", device.join("iommu_group")).unwrap();
        assert!(problem().contains("/dev/vfio/42"));
        fs::create_dir_all(root.path().join("dev/vfio/42")).unwrap();
        assert_eq!(problem(), "");
    }
}
