//! Works out how to configure a device, from what the port needs and what the device supports.
//!
//! [`Capabilities::setup`] turns a [`PortConfig`] into the [`Setup`] to program. It calls nothing in DPDK, so
//! it can be tested for NICs that are not present.

use anyhow::{Result, ensure};
use fwd_core::wire::ethernet::{HEADER_LEN, MacAddr, TAG_LEN};
use pipelines::Offer;

const TWO_TAGS: u16 = 2 * TAG_LEN as u16;
const HEADER_AND_FCS: u32 = HEADER_LEN as u32 + 4;
const STANDARD_MTU: u16 = 1500;
pub(super) const RX_DESCRIPTORS: u16 = 2048;
pub(super) const TX_DESCRIPTORS: u16 = 1024;
/// The largest data room that a NIC is given. Intel's NICs take a buffer's size as seven bits in units of 128
/// octets, or in KiB up to 16, and not every release of their drivers checks that it fits.
const NIC_DATA_ROOM: usize = 127 * 128;

/// The configuration that the caller asks of a device.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PortConfig {
    /// The MAC address to use in place of the device's own.
    pub(crate) mac: Option<MacAddr>,
    /// The port's MTU, which counts the octets after the Ethernet header and its VLAN tags.
    pub(crate) mtu: u16,
    /// Whether to receive frames for every address, as an Ethernet attachment circuit must.
    pub(crate) promiscuous: bool,
    /// Whether to receive all multicast frames, as a core port must for ND and routing protocols.
    pub(crate) all_multicast: bool,
    /// The number of transmit queues wanted. A device may provide fewer.
    pub(crate) tx_queues: usize,
    /// Whether every transmitted mbuf is unchained and from one pool, which lets a NIC free them faster.
    pub(crate) single_pool: bool,
}

/// The class of a device, which decides how far its stated limits and its filters apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A NIC, or a driver that behaves as one.
    Nic,
    /// A virtual device, which has no wire and no filters. The frame limits that its driver states are
    /// ignored.
    Virtual,
    /// A Linux interface, whose MAC address and MTU are left to Linux.
    OnInterface { linux_mtu: u16 },
}

impl Kind {
    /// Classifies a DPDK driver that does not run on a Linux interface.
    pub(super) fn of_driver(driver: &str) -> Self {
        const VIRTUAL: [&str; 6] = ["net_memif", "net_ring", "net_null", "net_tap", "net_pcap", "net_vhost"];
        if VIRTUAL.contains(&driver) { Self::Virtual } else { Self::Nic }
    }
}

/// Returns how many of the transmit queues that a driver states can be used. A virtual device's peer may read
/// only the first. The exceptions are `net_pcap`, whose queues are each named in its arguments, and
/// `net_null`.
pub(super) fn usable_tx_queues(driver: &str, stated: u16) -> u16 {
    if Kind::of_driver(driver) == Kind::Nic || ["net_pcap", "net_null"].contains(&driver) {
        stated
    } else {
        1
    }
}

/// The ring sizes that a driver supports.
#[derive(Clone, Copy, Debug)]
pub(super) struct DescriptorLimits {
    pub(super) min: u16,
    pub(super) max: u16,
    pub(super) align: u16,
}

impl DescriptorLimits {
    const NONE: Self = Self { min: 0, max: u16::MAX, align: 1 };

    /// Returns the largest supported size up to `wanted`, or the minimum. A `max` of 0 means no limit.
    fn nearest(self, wanted: u16) -> u16 {
        let most = if self.max == 0 { wanted } else { wanted.min(self.max) };
        (most - most % self.align.max(1)).max(self.min)
    }
}

/// What a device reports of itself.
#[derive(Clone, Copy, Debug)]
pub(super) struct Capabilities {
    pub(super) kind: Kind,
    pub(super) mac: MacAddr,
    pub(super) max_rx_frame: u32,
    pub(super) max_mtu: u16,
    pub(super) max_tx_queues: u16,
    pub(super) rx_limits: DescriptorLimits,
    pub(super) tx_limits: DescriptorLimits,
    /// Whether the device has the transmit offload `MBUF_FAST_FREE`.
    pub(super) fast_free: bool,
    pub(super) offer: Offer,
}

/// The settings to program into a device.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Setup {
    /// The MAC address to set, or `None` to keep the device's own.
    pub(super) mac: Option<MacAddr>,
    /// The MTU to set, or `None` to keep the device's own.
    pub(super) mtu: Option<u16>,
    pub(super) promiscuous: bool,
    pub(super) all_multicast: bool,
    /// Whether the device drops frames for other addresses unless it is told not to.
    pub(super) has_filters: bool,
    pub(super) tx_queues: u16,
    pub(super) fast_free: bool,
    /// A message for the operator if frames of the configured MTU may be lost.
    pub(super) warning: Option<String>,
}

impl Capabilities {
    pub(super) fn without_limits(kind: Kind, mac: MacAddr) -> Self {
        Self {
            kind,
            mac,
            max_rx_frame: u32::MAX,
            max_mtu: u16::MAX,
            max_tx_queues: 1,
            rx_limits: DescriptorLimits::NONE,
            tx_limits: DescriptorLimits::NONE,
            fast_free: false,
            offer: Offer { receive_queues: 1, ..Offer::default() },
        }
    }

    pub(super) fn rx_descriptors(&self) -> u16 {
        self.rx_limits.nearest(RX_DESCRIPTORS)
    }

    pub(super) fn tx_descriptors(&self) -> u16 {
        self.tx_limits.nearest(TX_DESCRIPTORS)
    }

    pub(super) fn tx_queues(&self) -> u16 {
        self.max_tx_queues.max(1)
    }

    /// Returns the largest MTU that the device supports, or `None` if it has no limit.
    pub(super) fn mtu_limit(&self) -> Option<u16> {
        match self.kind {
            Kind::Virtual => None,
            Kind::OnInterface { linux_mtu } => Some(linux_mtu),
            // If a driver states no MTU limit, the limit follows from its longest frame, as it does in DPDK.
            Kind::Nic if self.max_mtu == u16::MAX => {
                Some(self.max_rx_frame.saturating_sub(HEADER_AND_FCS).try_into().unwrap_or(u16::MAX))
            }
            Kind::Nic => Some(self.max_mtu),
        }
    }

    /// Fails if the device cannot receive into mbufs with this data room.
    pub(super) fn check_data_room(&self, data_room: usize) -> Result<()> {
        ensure!(
            self.kind != Kind::Nic || data_room <= NIC_DATA_ROOM,
            "a NIC cannot receive into buffers of {data_room} octets. The largest `mtu` of any port or \
             pseudowire sets that size; lower it to 14900"
        );
        Ok(())
    }

    pub(super) fn setup(&self, port_config: &PortConfig) -> Result<Setup> {
        let other_mac = port_config.mac.filter(|&mac| mac != self.mac);
        let on_interface = matches!(self.kind, Kind::OnInterface { .. });
        let (mtu, warning) = self.mtu_for(port_config)?;
        Ok(Setup {
            mac: other_mac.filter(|_| !on_interface),
            mtu,
            promiscuous: port_config.promiscuous || (on_interface && other_mac.is_some()),
            all_multicast: port_config.all_multicast,
            has_filters: self.kind == Kind::Nic,
            tx_queues: port_config.tx_queues.clamp(1, self.tx_queues().into()) as u16,
            fast_free: self.fast_free && port_config.single_pool,
            warning,
        })
    }

    /// Returns the MTU to program, if any, and a warning if the device's limit may lose frames. A NIC's MTU
    /// is raised to allow for two VLAN tags.
    fn mtu_for(&self, port_config: &PortConfig) -> Result<(Option<u16>, Option<String>)> {
        let (mtu, tagged) = (port_config.mtu, port_config.mtu.saturating_add(TWO_TAGS));
        let Some(limit) = self.mtu_limit() else { return Ok((None, None)) };
        if self.kind != Kind::Nic {
            // The MTU of a Linux interface may change at any time, so `ports::interfaces` reports it.
            return Ok((None, None));
        }
        ensure!(mtu <= limit, "`mtu` is {mtu}, but the device takes at most {limit}; lower it");
        let warning = (tagged > limit).then(|| {
            format!("the device's MTU stops at {limit}: full frames with two VLAN tags may be lost")
        });
        // Not every NIC takes a small MTU, and the pipelines enforce the port's own.
        Ok((Some(tagged.max(STANDARD_MTU).min(limit)), warning))
    }
}

#[cfg(test)]
mod tests {
    use fwd_core::config::{self, Purpose};

    use super::*;
    use crate::dpdk::pool;

    const OWN: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);
    const OTHER: MacAddr = MacAddr([2, 0, 0, 0, 0, 2]);
    const CORE: PortConfig = PortConfig {
        mac: None,
        mtu: 9000,
        promiscuous: false,
        all_multicast: true,
        tx_queues: 4,
        single_pool: true,
    };

    fn like(driver: &str, max_rx_frame: u32, max_mtu: u16, max_tx_queues: u16) -> Capabilities {
        let kind = Kind::of_driver(driver);
        let fast_free = ["net_i40e", "mlx5_pci"].contains(&driver);
        Capabilities {
            max_rx_frame,
            max_mtu,
            max_tx_queues: usable_tx_queues(driver, max_tx_queues),
            fast_free,
            ..Capabilities::without_limits(kind, OWN)
        }
    }

    #[test]
    fn a_nic_like_ixgbe_gets_an_mtu_for_two_tags_and_every_queue() {
        let setup =
            like("net_ixgbe", 15_872, 15_854, 64).setup(&PortConfig { mac: Some(OTHER), ..CORE }).unwrap();
        let expected = Setup {
            mac: Some(OTHER),
            mtu: Some(9008),
            promiscuous: false,
            all_multicast: true,
            has_filters: true,
            tx_queues: 4,
            fast_free: false,
            warning: None,
        };
        assert_eq!(setup, expected);
    }

    #[test]
    fn a_nic_like_i40e_warns_near_its_limit_and_refuses_beyond() {
        let i40e = like("net_i40e", 9728, 9702, 2);
        let setup = i40e.setup(&PortConfig { mtu: 9700, ..CORE }).unwrap();
        assert_eq!((setup.mtu, setup.tx_queues, setup.warning.is_some()), (Some(9702), 2, true));
        assert!(
            i40e.setup(&PortConfig { mtu: 9703, ..CORE }).unwrap_err().to_string().contains("at most 9702")
        );
    }

    #[test]
    fn a_nic_like_mlx5_frees_fast_only_with_one_pool() {
        let mlx5 = like("mlx5_pci", 65_536, u16::MAX, 1024);
        assert_eq!(mlx5.mtu_limit(), Some(65_518));
        assert!(mlx5.setup(&CORE).unwrap().fast_free);
        assert!(!mlx5.setup(&PortConfig { single_pool: false, ..CORE }).unwrap().fast_free);
    }

    #[test]
    fn a_nic_refuses_buffers_that_overflow_its_size_field_and_takes_the_mtu_that_is_advised() {
        let check = |driver, mtu: u16| {
            let yaml = format!("ports: [{{name: p, mtu: {mtu}}}]");
            let config = config::read(yaml.as_bytes(), Purpose::Replay).unwrap().config;
            like(driver, 9728, 9702, 1)
                .check_data_room(pool::data_room(pipelines::max_frame_len(&config.model())))
        };
        assert!(check("net_i40e", 15_000).unwrap_err().to_string().contains("lower it to 14900"));
        assert!(check("net_i40e", 14_900).is_ok());
        assert!(check("net_memif", 16_000).is_ok());
    }

    #[test]
    fn the_limits_that_memif_states_are_ignored() {
        let setup = like("net_memif", 1518, u16::MAX, 255).setup(&CORE).unwrap();
        assert_eq!((setup.mtu, setup.tx_queues, setup.has_filters, setup.warning), (None, 1, false, None));
    }

    #[test]
    fn a_linux_interface_keeps_its_mac_and_mtu() {
        let veth = Capabilities::without_limits(Kind::OnInterface { linux_mtu: 1500 }, OWN);
        let setup = veth.setup(&PortConfig { mac: Some(OTHER), ..CORE }).unwrap();
        assert_eq!((setup.mac, setup.mtu, setup.promiscuous), (None, None, true));

        let setup = veth.setup(&PortConfig { mac: Some(OWN), mtu: 1500, ..CORE }).unwrap();
        assert_eq!((setup.promiscuous, setup.warning), (false, None));
    }

    #[test]
    fn descriptors_stay_within_the_limits() {
        let nearest = |min, max, align| DescriptorLimits { min, max, align }.nearest(2048);
        assert_eq!(nearest(32, 4096, 8), 2048);
        assert_eq!(nearest(64, 1000, 32), 992);
        assert_eq!(nearest(4096, 8192, 1), 4096);
        assert_eq!(nearest(0, 0, 0), 2048);
    }
}
