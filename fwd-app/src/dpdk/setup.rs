//! A port's set-up, worked out as a plain value from what its device can do.

use anyhow::{Result, ensure};
use fwd_core::wire::ethernet::{HEADER_LEN, MacAddr, TAG_LEN};
use pipelines::Offer;

const TWO_TAGS: u16 = 2 * TAG_LEN as u16;
const HEADER_AND_FCS: u32 = HEADER_LEN as u32 + 4;
const STANDARD_MTU: u16 = 1500;
pub(super) const RX_DESCRIPTORS: u16 = 2048;
pub(super) const TX_DESCRIPTORS: u16 = 1024;
/// Intel's NICs are told a buffer's size in seven bits of 128 octets, or in KiB up to 16. Not every release
/// of their drivers checks that it fits.
const NIC_DATA_ROOM: usize = 127 * 128;

/// What the caller wants of a port.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PortConfig {
    /// In place of the device's own.
    pub(crate) mac: Option<MacAddr>,
    /// The most octets after the Ethernet header and its tags.
    pub(crate) mtu: u16,
    /// For Ethernet circuits.
    pub(crate) promiscuous: bool,
    /// For core ports.
    pub(crate) all_multicast: bool,
    /// A device may give fewer.
    pub(crate) tx_queues: usize,
    /// Every mbuf sent will be unchained and from the port's own pool, which lets a NIC free them faster.
    pub(crate) single_pool: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A NIC, or a driver that behaves as one.
    Nic,
    /// No wire and no filters. The frame limits that these drivers state mean nothing.
    Virtual,
    /// A Linux interface, whose MAC and MTU are Linux's to set.
    Borrowed { linux_mtu: u16 },
}

impl Kind {
    /// For a driver that does not borrow a Linux interface.
    pub(super) fn of_driver(driver: &str) -> Self {
        const VIRTUAL: [&str; 6] = ["net_memif", "net_ring", "net_null", "net_tap", "net_pcap", "net_vhost"];
        if VIRTUAL.contains(&driver) { Self::Virtual } else { Self::Nic }
    }
}

/// How many of the transmit queues that a driver states can be used. A virtual device's far end may read
/// only the first, unless each queue was named in its arguments or leads nowhere.
pub(super) fn usable_tx_queues(driver: &str, stated: u16) -> u16 {
    if Kind::of_driver(driver) == Kind::Nic || ["net_pcap", "net_null"].contains(&driver) {
        stated
    } else {
        1
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct DescriptorLimits {
    pub(super) min: u16,
    pub(super) max: u16,
    pub(super) align: u16,
}

impl DescriptorLimits {
    const NONE: Self = Self { min: 0, max: u16::MAX, align: 1 };

    fn nearest(self, wanted: u16) -> u16 {
        let most = if self.max == 0 { wanted } else { wanted.min(self.max) };
        (most - most % self.align.max(1)).max(self.min)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Capabilities {
    pub(super) kind: Kind,
    pub(super) mac: MacAddr,
    pub(super) max_rx_frame: u32,
    pub(super) max_mtu: u16,
    pub(super) max_tx_queues: u16,
    pub(super) rx_limits: DescriptorLimits,
    pub(super) tx_limits: DescriptorLimits,
    pub(super) fast_free: bool,
    pub(super) offer: Offer,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Setup {
    /// To be programmed. `None` leaves the device's own.
    pub(super) mac: Option<MacAddr>,
    /// To be programmed. `None` leaves the device's own.
    pub(super) mtu: Option<u16>,
    pub(super) promiscuous: bool,
    pub(super) all_multicast: bool,
    /// Whether the device drops frames for other addresses unless it is told not to.
    pub(super) has_filters: bool,
    pub(super) tx_queues: u16,
    pub(super) fast_free: bool,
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

    pub(super) fn mtu_limit(&self) -> Option<u16> {
        match self.kind {
            Kind::Virtual => None,
            Kind::Borrowed { linux_mtu } => Some(linux_mtu),
            // A driver that states no MTU limit is judged by its longest frame, as DPDK does.
            Kind::Nic if self.max_mtu == u16::MAX => {
                Some(self.max_rx_frame.saturating_sub(HEADER_AND_FCS).try_into().unwrap_or(u16::MAX))
            }
            Kind::Nic => Some(self.max_mtu),
        }
    }

    /// Whether the device can receive into buffers of this size.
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
        let borrowed = matches!(self.kind, Kind::Borrowed { .. });
        let (mtu, warning) = self.mtu_for(port_config)?;
        Ok(Setup {
            mac: other_mac.filter(|_| !borrowed),
            mtu,
            promiscuous: port_config.promiscuous || (borrowed && other_mac.is_some()),
            all_multicast: port_config.all_multicast,
            has_filters: self.kind == Kind::Nic,
            tx_queues: port_config.tx_queues.clamp(1, self.tx_queues().into()) as u16,
            fast_free: self.fast_free && port_config.single_pool,
            warning,
        })
    }

    fn mtu_for(&self, port_config: &PortConfig) -> Result<(Option<u16>, Option<String>)> {
        let (mtu, tagged) = (port_config.mtu, port_config.mtu.saturating_add(TWO_TAGS));
        let Some(limit) = self.mtu_limit() else { return Ok((None, None)) };
        if self.kind != Kind::Nic {
            let warning = (mtu > limit).then(|| {
                format!(
                    "`mtu` is {mtu}, but the Linux interface's is {limit}, so longer frames are lost; \
                     raise it with `ip link set INTERFACE mtu {tagged}`, which allows for two VLAN tags"
                )
            });
            return Ok((None, warning));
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
    fn a_nic_like_ixgbe_gets_room_for_two_tags_and_every_queue() {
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
            like(driver, 9728, 9702, 1).check_data_room(pool::data_room(pipelines::longest_frame(&config)))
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
        let veth = Capabilities::without_limits(Kind::Borrowed { linux_mtu: 1500 }, OWN);
        let setup = veth.setup(&PortConfig { mac: Some(OTHER), ..CORE }).unwrap();
        assert_eq!((setup.mac, setup.mtu, setup.promiscuous), (None, None, true));
        assert!(setup.warning.unwrap().contains("mtu 9008"));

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
