//! Tests of host TAPs and the netlink monitor against the real kernel. Each runs in its own network
//! namespaces.

use std::collections::HashSet;
use std::fs::File;
use std::io::Read;
use std::net::{IpAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use fwd_core::wire::ethernet::MacAddr;
use nix::net::if_::if_nametoindex;
use nix::sched::{CloneFlags, setns};
use tokio::sync::mpsc;

use super::testing::{enter_new_namespace, ip};
use super::*;

const OLD: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);
const NEW: MacAddr = MacAddr([2, 0, 0, 0, 0, 2]);
const FAR_ADDRESSES: [&str; 2] = ["192.0.2.2", "2001:db8::2"];

struct Observer {
    monitor: NetlinkMonitor,
    events: mpsc::UnboundedReceiver<Event>,
}

impl Observer {
    fn start() -> Self {
        let (sender, events) = mpsc::unbounded_channel();
        Self { monitor: NetlinkMonitor::start(move |event| _ = sender.send(event)).unwrap(), events }
    }

    async fn next(&mut self) -> Event {
        tokio::time::timeout(Duration::from_secs(60), self.events.recv()).await.expect("no event").unwrap()
    }

    async fn until_resolved(&mut self) {
        for _ in FAR_ADDRESSES {
            while !matches!(self.next().await, Event { mac: Some(OLD), .. }) {}
        }
    }

    /// Asserts that the next two events report this MAC address for the two far addresses.
    async fn expect_far(&mut self, expected: Option<MacAddr>) {
        let mut addresses = HashSet::new();
        for _ in FAR_ADDRESSES {
            match self.next().await {
                Event { address, mac, .. } if mac == expected => addresses.insert(address.to_string()),
                other => panic!("expected {expected:?}, got {other:?}"),
            };
        }
        assert_eq!(addresses, FAR_ADDRESSES.map(String::from).into());
    }
}

/// The namespace at the other end of the veth `near`.
struct Far(File);

impl Far {
    fn join() -> Self {
        let create = || enter_new_namespace().then(|| File::open("/proc/thread-self/ns/net").unwrap());
        let far = Self(std::thread::spawn(create).join().unwrap().unwrap());
        let path = format!("/proc/{}/fd/{}", std::process::id(), far.0.as_raw_fd());
        ip(&format!("link add name near type veth peer name far address {OLD} netns {path}"));
        ip("address add 192.0.2.1/24 dev near");
        ip("address add 2001:db8::1/64 dev near nodad");
        ip("link set near up");
        far.ip("address add 192.0.2.2/24 dev far");
        far.ip("address add 2001:db8::2/64 dev far nodad");
        far.ip("link set far up");
        far
    }

    fn ip(&self, arguments: &str) {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                setns(&self.0, CloneFlags::CLONE_NEWNET).unwrap();
                ip(arguments);
            });
        });
    }
}

fn watch_far() -> Observer {
    let observer = Observer::start();
    for address in FAR_ADDRESSES {
        observer.monitor.watch_neighbour(if_nametoindex("near").unwrap(), address.parse().unwrap());
    }
    observer
}

async fn resolved_far() -> (Far, Observer) {
    let (far, mut observer) = (Far::join(), watch_far());
    observer.until_resolved().await;
    (far, observer)
}

#[tokio::test]
async fn a_silently_changed_mac_is_followed_without_a_gap() {
    if enter_new_namespace() {
        let (far, mut observer) = resolved_far().await;
        far.ip(&format!("link set far address {NEW}"));
        observer.expect_far(Some(NEW)).await;
    }
}

#[tokio::test]
async fn neighbours_go_and_come_back_with_the_link() {
    if enter_new_namespace() {
        let (far, mut observer) = resolved_far().await;
        far.ip("link set far down");
        observer.expect_far(None).await;
        far.ip("link set far up");
        far.ip("address replace 2001:db8::2/64 dev far nodad");
        observer.expect_far(Some(OLD)).await;
    }
}

#[tokio::test]
async fn permanent_entries_are_used_and_stay_permanent() {
    if enter_new_namespace() {
        let _far = Far::join();
        for address in FAR_ADDRESSES {
            ip(&format!("neighbour replace {address} lladdr {NEW} dev near nud permanent"));
        }
        let mut observer = watch_far();
        observer.expect_far(Some(NEW)).await;
        assert_eq!(ip("neighbour show nud permanent").matches(&NEW.to_string()).count(), 2);
        ip("neighbour flush dev near nud permanent");
        observer.until_resolved().await;
    }
}

#[tokio::test]
async fn managed_entries_stay_managed() {
    if enter_new_namespace() {
        let _far = Far::join();
        for address in FAR_ADDRESSES {
            ip(&format!("neighbour replace {address} dev near managed"));
        }
        watch_far().until_resolved().await;
        assert_eq!(ip("neighbour show").matches("managed").count(), 2);
    }
}

#[tokio::test]
async fn a_change_hidden_by_an_overrun_is_found() {
    if enter_new_namespace() {
        let (_far, mut observer) = resolved_far().await;
        // The monitor runs on this thread, so it reads nothing while its socket overflows.
        let flood = (1..5000).map(|host| format!("2001:db8::1:{host}"));
        let commands: String = flood
            .chain(FAR_ADDRESSES.map(String::from))
            .map(|address| format!("neighbour replace {address} lladdr {NEW} dev near nud permanent\n"))
            .collect();
        let batch = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&batch, commands).unwrap();
        ip(&format!("-batch {}", batch.path().display()));
        observer.expect_far(Some(NEW)).await;
    }
}

#[tokio::test]
async fn a_host_tap_is_usable_at_once_and_goes_with_its_owner() {
    if !enter_new_namespace() {
        return;
    }
    let addresses = ["192.0.2.0/31", "2001:db8::1/64"].map(|prefix| prefix.parse().unwrap());
    let host_tap = HostTap::create("core0", OLD, 9000, &addresses).await.unwrap();
    let (fd, ifindex) = (host_tap.descriptor().unwrap(), host_tap.ifindex);
    for prefix in addresses {
        UdpSocket::bind((prefix.addr(), 0)).unwrap();
    }
    let shown = ip("address show core0");
    assert!(shown.contains("mtu 9000") && shown.contains(&format!("link/ether {OLD}")), "{shown}");
    assert_eq!(vlan_ifindex(ifindex, 100).await.unwrap(), None);

    let mut observer = Observer::start();
    let address = IpAddr::from([192, 0, 2, 1]);
    observer.monitor.watch_neighbour(ifindex, address);
    assert_eq!(observer.next().await, Event { ifindex, address, mac: None });
    let (mut tap, mut frame) = (File::from(fd), [0; 200]);
    while tap.read(&mut frame).unwrap() != 42 || frame[12..14] != [0x08, 0x06] {}
    assert_eq!(frame[28..42], [192, 0, 2, 0, 0, 0, 0, 0, 0, 0, 192, 0, 2, 1], "ARP's sender and target");

    for up in [false, true] {
        host_tap.set_carrier(up).unwrap();
        assert_eq!(ip("link show core0").contains("LOWER_UP"), up);
    }
    drop((tap, host_tap));
    assert!(!ip("link show").contains("core0"));
}

#[tokio::test]
async fn a_host_tap_that_cannot_be_created_is_explained() {
    if enter_new_namespace() {
        ip("tuntap add taken mode tap");
        let addresses = ["2001:db8::1/64".parse().unwrap()];
        for (name, mac, mtu, words) in [
            ("taken", OLD, 1500, "the name is taken"),
            ("lo", OLD, 1500, "the name is taken"),
            ("sixteen-octets-x", OLD, 1500, "1 to 15 octets"),
            ("tap%d", OLD, 1500, "1 to 15 octets"),
            ("core0", OLD, 1000, "at least 1280"),
            ("core0", MacAddr([0xff; 6]), 1500, "refuses the mac"),
        ] {
            let error = format!("{:#}", HostTap::create(name, mac, mtu, &addresses).await.unwrap_err());
            assert!(error.contains(words) && error.contains(name), "{error}");
        }
    }
}
