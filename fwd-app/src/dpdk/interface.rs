//! A Linux interface on which an AF_PACKET or AF_XDP port runs.
//!
//! This module reads the interface's MAC address, MTU and link, opens its receive filters, and detects its
//! removal. The filters are memberships of a packet socket, so Linux restores them when the PE exits.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32};
use std::{io, mem};

use anyhow::{Context, Result, anyhow, ensure};
use fwd_core::wire::ethernet::MacAddr;
use nix::net::if_::if_nametoindex;

#[derive(Debug)]
pub(crate) struct Interface {
    name: String,
    /// The interface's index. It changes if the port moves to a replacement.
    index: AtomicI32,
    has_logged_error: AtomicBool,
    /// A packet socket that receives nothing, for ioctls and memberships. Linux undoes the memberships when
    /// it closes, even if the process is killed.
    socket: OwnedFd,
    /// This and `mtu` are as they were when the interface was opened.
    pub(crate) mac: MacAddr,
    pub(super) mtu: u16,
}

impl Interface {
    pub(super) fn open(name: &str) -> Result<Self> {
        let index = if_nametoindex(name).map_err(|_| {
            anyhow!("there is no interface `{name}` in this network namespace; `ip link` lists them")
        })?;
        let mut interface = Self {
            name: name.to_owned(),
            index: AtomicI32::new(index.try_into()?),
            has_logged_error: false.into(),
            socket: packet_socket()?,
            mac: MacAddr::default(),
            mtu: 0,
        };
        let (address, mtu) = (interface.query(libc::SIOCGIFHWADDR)?, interface.query(libc::SIOCGIFMTU)?);
        // SAFETY: these are the members that the two requests fill in.
        let (address, mtu) = unsafe { (address.ifr_ifru.ifru_hwaddr, mtu.ifr_ifru.ifru_mtu) };
        ensure!(
            matches!(address.sa_family, libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK),
            "`{name}` is not an Ethernet interface; name another, or set the port's `link`"
        );
        interface.mac = MacAddr(std::array::from_fn(|i| address.sa_data[i].to_ne_bytes()[0]));
        interface.mtu = mtu.try_into().unwrap_or(u16::MAX);
        Ok(interface)
    }

    /// Returns the name by which the configuration knows the interface.
    pub(crate) fn configured_name(&self) -> &str {
        &self.name
    }

    pub(crate) fn ifindex(&self) -> u32 {
        self.index.load(Relaxed) as u32
    }

    /// Returns whether the interface is up and has a carrier.
    pub(super) fn is_running(&self) -> bool {
        self.has_flag(libc::IFF_RUNNING) && !self.is_removed()
    }

    /// Returns whether the interface has been deleted, or moved to another namespace, since it was attached.
    /// This asks the socket, because an interface that comes back may have its old index while sockets stay
    /// unbound.
    pub(crate) fn is_removed(&self) -> bool {
        // SAFETY: all zeros is a valid `sockaddr_ll`.
        let mut address: libc::sockaddr_ll = unsafe { mem::zeroed() };
        let mut len = size_of_val(&address) as u32;
        // SAFETY: the kernel writes at most `len` octets.
        unsafe { libc::getsockname(self.socket.as_raw_fd(), (&raw mut address).cast(), &mut len) };
        address.sll_ifindex == -1
    }

    /// Opens the interface that has this one's name at present.
    pub(super) fn replacement(&self) -> Result<Self> {
        Self::open(&self.name)
    }

    /// Makes `self` refer to `replacement`. The caller must then [`attach`](Self::attach) again.
    pub(super) fn move_to(&self, replacement: &Self) {
        self.index.store(replacement.index.load(Relaxed), Relaxed);
        self.has_logged_error.store(false, Relaxed);
        tracing::info!(interface = ?self.name, "the interface is back");
    }

    /// Logs `message` unless an error has been logged since the interface was last removed.
    pub(super) fn log_error_once(&self, message: &str) {
        if !self.has_logged_error.swap(true, Relaxed) {
            tracing::error!(interface = ?self.name, "{message}");
        }
    }

    /// Gives the interface the MAC address that neighbours know, so that Linux's ARP and ND replies carry it,
    /// and logs the result.
    pub(crate) fn set_mac(&self, mac: MacAddr) {
        let mut address = libc::sockaddr { sa_family: libc::ARPHRD_ETHER, sa_data: [0; 14] };
        address.sa_data.iter_mut().zip(mac.0).for_each(|(to, octet)| *to = octet as libc::c_char);
        let outcome = self.query(libc::SIOCGIFFLAGS).and_then(|mut request| {
            request.ifr_ifru.ifru_hwaddr = address;
            self.call(libc::SIOCSIFHWADDR, &mut request)
        });
        match outcome {
            Ok(()) => tracing::info!(interface = ?self.name, "gave the interface its old address, {mac}"),
            Err(error) => {
                tracing::warn!(interface = ?self.name, "cannot give it its old address, {mac}: {error}")
            }
        }
    }

    /// Returns whether Linux or the NIC merges received frames, by GRO or LRO.
    pub(crate) fn merges_frames(&self) -> bool {
        const ETHTOOL_GFLAGS: u32 = 0x25;
        const ETHTOOL_GGRO: u32 = 0x2b;
        const ETH_FLAG_LRO: u32 = 1 << 15;
        self.ethtool(ETHTOOL_GGRO)[1] != 0 || self.ethtool(ETHTOOL_GFLAGS)[1] & ETH_FLAG_LRO != 0
    }

    /// Returns how many receive queues are in use, or 0 if the driver does not say.
    pub(crate) fn rx_queues(&self) -> u32 {
        const ETHTOOL_GCHANNELS: u32 = 0x3c;
        let [.., rx, _tx, _other, combined] = self.ethtool(ETHTOOL_GCHANNELS);
        rx.saturating_add(combined)
    }

    /// Runs a command that reads a `struct ethtool_value` or `ethtool_channels`, and returns the words of
    /// that structure. After a failure, all but the command are zero.
    fn ethtool(&self, command: u32) -> [u32; 9] {
        let mut words = [command, 0, 0, 0, 0, 0, 0, 0, 0];
        if let Ok(mut request) = self.query(libc::SIOCGIFFLAGS) {
            request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
            // SAFETY: the kernel reads one `ifreq`, and writes at most nine words for these commands.
            unsafe { libc::ioctl(self.socket.as_raw_fd(), libc::SIOCETHTOOL, &raw mut request) };
        }
        words
    }

    /// Returns whether an administrator has made the interface promiscuous. Socket memberships do not count.
    pub(super) fn is_set_promiscuous(&self) -> bool {
        self.has_flag(libc::IFF_PROMISC)
    }

    /// Binds the socket so that the interface's removal can be detected, and opens the requested receive
    /// filters for as long as `self` lives.
    pub(super) fn attach(&self, promiscuous: bool, all_multicast: bool) -> Result<()> {
        self.bind(&self.socket, 0)?;
        self.open_filters(promiscuous, all_multicast)
    }

    /// Opens more receive filters, until `self` is dropped or the interface is removed.
    pub(crate) fn open_filters(&self, promiscuous: bool, all_multicast: bool) -> Result<()> {
        let modes = [(promiscuous, libc::PACKET_MR_PROMISC), (all_multicast, libc::PACKET_MR_ALLMULTI)];
        for (_, mode) in modes.into_iter().filter(|&(wanted, _)| wanted) {
            let request = libc::packet_mreq {
                mr_ifindex: self.index.load(Relaxed),
                mr_type: mode as u16,
                mr_alen: 0,
                mr_address: [0; 8],
            };
            set_option(&self.socket, libc::PACKET_ADD_MEMBERSHIP, &request)
                .context("cannot open the interface's receive filter")?;
        }
        Ok(())
    }

    /// Binds a packet socket to the interface. With protocol 0 the socket only sends.
    pub(super) fn bind(&self, socket: &OwnedFd, protocol: u16) -> io::Result<()> {
        // SAFETY: all zeros is a valid `sockaddr_ll`.
        let mut address: libc::sockaddr_ll = unsafe { mem::zeroed() };
        address.sll_family = libc::AF_PACKET as u16;
        address.sll_protocol = protocol.to_be();
        address.sll_ifindex = self.index.load(Relaxed);
        // SAFETY: the address is as long as we say.
        checked(unsafe {
            libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as u32)
        })
        .map(drop)
    }

    fn has_flag(&self, flag: c_int) -> bool {
        // SAFETY: this is the member that the request fills in.
        self.query(libc::SIOCGIFFLAGS)
            .is_ok_and(|answer| c_int::from(unsafe { answer.ifr_ifru.ifru_flags }) & flag != 0)
    }

    /// Runs the ioctl `code` on the interface. It looks up the current name first, since the interface may
    /// have been renamed.
    fn query(&self, code: libc::c_ulong) -> io::Result<libc::ifreq> {
        // SAFETY: all zeros is a valid `ifreq`.
        let mut request: libc::ifreq = unsafe { mem::zeroed() };
        request.ifr_ifru.ifru_ifindex = self.index.load(Relaxed);
        self.call(libc::SIOCGIFNAME, &mut request)?;
        self.call(code, &mut request)?;
        Ok(request)
    }

    fn call(&self, code: libc::c_ulong, request: &mut libc::ifreq) -> io::Result<()> {
        // SAFETY: each request of this file reads and writes one `ifreq`.
        checked(unsafe { libc::ioctl(self.socket.as_raw_fd(), code, request) }).map(drop)
    }
}

/// Opens a packet socket, which receives nothing until it is bound with a protocol.
pub(super) fn packet_socket() -> Result<OwnedFd> {
    // SAFETY: takes no pointer.
    match checked(unsafe { libc::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0) }) {
        // SAFETY: the descriptor is new, so it has no other owner.
        Ok(descriptor) => Ok(unsafe { OwnedFd::from_raw_fd(descriptor) }),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            Err(anyhow!("a port on a Linux interface needs root, or the capability CAP_NET_RAW"))
        }
        Err(error) => Err(error).context("cannot open a packet socket"),
    }
}

/// Sets a `SOL_PACKET` option.
pub(super) fn set_option<T>(socket: &OwnedFd, option: c_int, value: &T) -> io::Result<()> {
    let (value, len) = (std::ptr::from_ref(value).cast(), size_of::<T>() as u32);
    // SAFETY: the kernel reads at most `len` octets.
    checked(unsafe { libc::setsockopt(socket.as_raw_fd(), libc::SOL_PACKET, option, value, len) }).map(drop)
}

/// Turns the negative result of a system call into the error in `errno`.
pub(super) fn checked(status: c_int) -> io::Result<c_int> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(status) }
}
