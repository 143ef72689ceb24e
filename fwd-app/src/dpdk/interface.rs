//! A Linux interface that a port borrows, and leaves as it found it.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::Once;
use std::{io, mem};

use anyhow::{Context, Result, anyhow, ensure};
use fwd_core::wire::ethernet::MacAddr;
use nix::net::if_::if_nametoindex;

use super::setup::Setup;

#[derive(Debug)]
pub(super) struct Interface {
    name: String,
    index: c_int,
    removal_reported: Once,
    /// Receives nothing. Linux undoes its memberships when it closes, even if the process is killed.
    socket: OwnedFd,
    pub(super) mac: MacAddr,
    pub(super) mtu: u16,
}

impl Interface {
    pub(super) fn open(name: &str) -> Result<Self> {
        let index = if_nametoindex(name).map_err(|_| {
            anyhow!("there is no interface `{name}` in this network namespace; `ip link` lists them")
        })?;
        let mut interface = Self {
            name: name.to_owned(),
            index: index.try_into()?,
            removal_reported: Once::new(),
            socket: packet_socket()?,
            mac: MacAddr::default(),
            mtu: 0,
        };
        let (address, mtu) = (interface.ask(libc::SIOCGIFHWADDR)?, interface.ask(libc::SIOCGIFMTU)?);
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

    /// Whether it is up and has a carrier.
    pub(super) fn is_running(&self) -> bool {
        let is_running = self.has_flag(libc::IFF_RUNNING);
        let is_removed = |error: io::Error| error.raw_os_error() == Some(libc::ENODEV);
        if !is_running && self.ask(libc::SIOCGIFFLAGS).is_err_and(is_removed) {
            self.removal_reported.call_once(|| {
                tracing::error!(interface = ?self.name, "the interface was removed; restart the PE once it is back");
            });
        }
        is_running
    }

    /// Whether an administrator made it promiscuous. Memberships do not show here.
    pub(super) fn is_set_promiscuous(&self) -> bool {
        self.has_flag(libc::IFF_PROMISC)
    }

    /// Opens the interface's receive filters for as long as this value lives.
    pub(super) fn widen_filters(&self, setup: &Setup) -> Result<()> {
        let modes =
            [(setup.promiscuous, libc::PACKET_MR_PROMISC), (setup.all_multicast, libc::PACKET_MR_ALLMULTI)];
        for (_, mode) in modes.into_iter().filter(|&(wanted, _)| wanted) {
            let request = libc::packet_mreq {
                mr_ifindex: self.index,
                mr_type: mode as u16,
                mr_alen: 0,
                mr_address: [0; 8],
            };
            set_option(&self.socket, libc::PACKET_ADD_MEMBERSHIP, &request)
                .context("cannot open the interface's receive filter")?;
        }
        Ok(())
    }

    /// Ties a packet socket to the interface. With protocol 0 it only sends.
    pub(super) fn bind(&self, socket: &OwnedFd, protocol: u16) -> io::Result<()> {
        // SAFETY: all zeros is a valid `sockaddr_ll`.
        let mut address: libc::sockaddr_ll = unsafe { mem::zeroed() };
        address.sll_family = libc::AF_PACKET as u16;
        address.sll_protocol = protocol.to_be();
        address.sll_ifindex = self.index;
        // SAFETY: the address is as long as we say.
        checked(unsafe {
            libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as u32)
        })
        .map(drop)
    }

    fn has_flag(&self, flag: c_int) -> bool {
        // SAFETY: this is the member that the request fills in.
        self.ask(libc::SIOCGIFFLAGS)
            .is_ok_and(|answer| c_int::from(unsafe { answer.ifr_ifru.ifru_flags }) & flag != 0)
    }

    /// Goes by the index, which survives a change of name.
    fn ask(&self, question: libc::c_ulong) -> io::Result<libc::ifreq> {
        // SAFETY: all zeros is a valid `ifreq`.
        let mut request: libc::ifreq = unsafe { mem::zeroed() };
        request.ifr_ifru.ifru_ifindex = self.index;
        for step in [libc::SIOCGIFNAME, question] {
            // SAFETY: each of these requests reads and writes one `ifreq`.
            checked(unsafe { libc::ioctl(self.socket.as_raw_fd(), step, &raw mut request) })?;
        }
        Ok(request)
    }
}

/// A packet socket that hears nothing until it is bound with a protocol.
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

pub(super) fn set_option<T>(socket: &OwnedFd, option: c_int, value: &T) -> io::Result<()> {
    let (value, len) = (std::ptr::from_ref(value).cast(), size_of::<T>() as u32);
    // SAFETY: the kernel reads at most `len` octets.
    checked(unsafe { libc::setsockopt(socket.as_raw_fd(), libc::SOL_PACKET, option, value, len) }).map(drop)
}

pub(super) fn checked(status: c_int) -> io::Result<c_int> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(status) }
}
