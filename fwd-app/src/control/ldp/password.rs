//! Reads LDP passwords from files, and installs them as keys of the TCP MD5 signature option (RFC 2385).

use std::fs::File;
use std::io::{self, Read};
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;
use std::{fmt, mem};

use anyhow::{Context, ensure};

const MAX_LENGTH: usize = libc::TCP_MD5SIG_MAXKEYLEN;

/// A TCP MD5 key. Only the kernel is given its contents, and `Debug` hides them.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Password(Vec<u8>);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

impl Password {
    /// Reads a password, which is the file's octets without a byte-order mark or a final newline.
    pub(crate) fn read(path: &Path) -> anyhow::Result<Self> {
        let mut bytes = Vec::new();
        // The six extra octets are for a byte-order mark, CR LF, and one that shows a password to be too
        // long.
        File::open(path)
            .and_then(|file| file.take(MAX_LENGTH as u64 + 6).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read the password file {}", path.display()))?;
        let is_utf_16 = matches!(bytes[..], [0xff, 0xfe, ..] | [0xfe, 0xff, ..]);
        ensure!(!is_utf_16, "the password file {} is in UTF-16; save it as UTF-8", path.display());
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let password = bytes.strip_suffix(b"\r\n").or(bytes.strip_suffix(b"\n")).unwrap_or(bytes);
        ensure!(
            (1..=MAX_LENGTH).contains(&password.len()),
            "the password in {} must have 1 to {MAX_LENGTH} octets",
            path.display()
        );
        Ok(Self(password.to_vec()))
    }
}

/// This is `struct tcp_md5sig` of `linux/tcp.h`, with its `sockaddr_storage` laid out for IPv4.
#[repr(C)]
struct Md5Option {
    address: libc::sockaddr_in,
    rest_of_address: [u8; mem::size_of::<libc::sockaddr_storage>() - mem::size_of::<libc::sockaddr_in>()],
    flags: u8,
    prefix_length: u8,
    key_length: u16,
    interface: libc::c_int,
    key: [u8; MAX_LENGTH],
}

/// Makes `socket` sign the segments that it sends to `peer`, and require signatures on those from `peer`. A
/// `password` of `None` removes the key.
pub(super) fn set_md5_key(socket: &impl AsFd, peer: Ipv4Addr, password: Option<&Password>) -> io::Result<()> {
    let key = password.map_or(&[][..], |password| &password.0);
    let option = Md5Option {
        address: *nix::sys::socket::SockaddrIn::from(std::net::SocketAddrV4::new(peer, 0)).as_ref(),
        rest_of_address: std::array::from_fn(|_| 0),
        flags: 0,
        prefix_length: 0,
        key_length: key.len() as u16,
        interface: 0,
        key: std::array::from_fn(|at| key.get(at).copied().unwrap_or(0)),
    };
    // SAFETY: the descriptor is borrowed, so it is open. The kernel reads `option` during the call only, and
    // no further than the size given.
    let result = unsafe {
        libc::setsockopt(
            socket.as_fd().as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_MD5SIG,
            (&raw const option).cast(),
            mem::size_of::<Md5Option>() as libc::socklen_t,
        )
    };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(content: impl AsRef<[u8]>) -> anyhow::Result<Password> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, content).unwrap();
        Password::read(file.path())
    }

    #[test]
    fn only_a_byte_order_mark_and_the_final_newline_are_dropped() {
        for (content, password) in [("a b", "a b"), ("a \n", "a "), ("a\r\n", "a"), ("a\n\n", "a\n")] {
            assert_eq!(read(content).unwrap().0, password.as_bytes());
        }
        assert_eq!(read(format!("\u{feff}{}\r\n", "x".repeat(80))).unwrap().0.len(), 80);
        assert!(read(b"\xff\xfea\0").unwrap_err().to_string().contains("UTF-16"));
    }

    #[test]
    fn a_password_is_never_shown() {
        assert_eq!(format!("{:?}", read("hunter2").unwrap()), "Password(..)");
        for content in ["", "\n", &"hunter2".repeat(12)] {
            let error = format!("{:?}", read(content).unwrap_err());
            assert!(error.contains("must have 1 to 80 octets") && !error.contains("hunter2"), "{error}");
        }
    }
}
