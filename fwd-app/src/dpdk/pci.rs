//! Whether a PCI device is ready for DPDK, which says little when it is not.

use std::fs;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use nix::unistd::{AccessFlags, access};

/// Kernel drivers that DPDK works through or beside, other than vfio-pci.
const OTHER_DRIVERS: [&str; 5] = ["uio_pci_generic", "igb_uio", "mlx5_core", "mlx4_core", "mana"];

pub(super) fn check(address: &str) -> Result<()> {
    check_under(Path::new("/"), address)
}

fn check_under(root: &Path, address: &str) -> Result<()> {
    let device = root.join("sys/bus/pci/devices").join(address);
    ensure!(device.exists(), "there is no PCI device {address}; `lspci -D` lists them");
    let linked = |link| Some(fs::read_link(device.join(link)).ok()?.file_name()?.to_str()?.to_owned());

    match linked("driver").as_deref() {
        Some("vfio-pci") => {}
        Some(driver) if OTHER_DRIVERS.contains(&driver) => return Ok(()),
        driver => bail!(
            "{address} is bound to {}, not to vfio-pci; run `modprobe vfio-pci` and \
             `dpdk-devbind.py --bind=vfio-pci {address}`",
            driver.unwrap_or("no driver")
        ),
    }
    let Some(group) = linked("iommu_group") else {
        bail!("{address} is in no IOMMU group; enable the IOMMU in the firmware and the kernel");
    };
    let usable = |name: &str| access(&root.join("dev/vfio").join(name), AccessFlags::W_OK).is_ok();
    ensure!(
        usable(&group) || usable(&format!("noiommu-{group}")),
        "cannot open /dev/vfio/{group} for {address}; run as root, or give this user or container that file"
    );
    Ok(())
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
