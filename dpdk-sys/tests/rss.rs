//! The shim's RSS calls, on `net_null`, which keeps a redirection table as a NIC does.

use std::ffi::{CString, c_int};

use dpdk_sys as sys;

const TABLE_LEN: u16 = 128;

/// `struct rte_eth_rss_reta_entry64`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Group {
    mask: u64,
    queues: [u16; 64],
}

unsafe extern "C" {
    fn rte_eth_dev_rss_reta_query(port: u16, groups: *mut Group, len: u16) -> c_int;
}

fn start_dpdk() {
    let arguments = "test --no-huge --no-shconf --no-pci --no-telemetry -m 32 --vdev net_null0";
    let argv = Vec::from_iter(arguments.split(' ').map(|word| CString::new(word).unwrap().into_raw())).leak();
    // SAFETY: the strings are never freed, and this is the only test in its process.
    assert!(unsafe { sys::rte_eal_init(argv.len() as c_int, argv.as_mut_ptr()) } >= 0);
}

#[test]
fn the_driver_holds_the_table_that_it_was_given_and_refuses_a_queue_that_it_lacks() {
    start_dpdk();
    let table = Vec::from_iter((0..TABLE_LEN).map(|entry| (entry % 7 % 3) as u8));
    let mut groups = [Group { mask: u64::MAX, queues: [9; 64] }; 2];
    let rss = sys::pw_rss { key: std::ptr::null(), udp_ports: true };
    // SAFETY: DPDK is running, and each table has as many entries as is said.
    unsafe {
        let port = sys::pw_eth_find(c"net_null0".as_ptr()).try_into().unwrap();
        assert_eq!(sys::pw_eth_configure(port, 3, 1, 0, false, &rss), 0);
        assert_eq!(sys::pw_eth_set_rss_table(port, table.as_ptr(), TABLE_LEN), 0);
        assert!(sys::pw_eth_set_rss_table(port, [3; TABLE_LEN as usize].as_ptr(), TABLE_LEN) < 0);
        assert_eq!(rte_eth_dev_rss_reta_query(port, groups.as_mut_ptr(), TABLE_LEN), 0);
        // This driver has no flow rules.
        assert!(sys::pw_eth_set_rules(port, false, table.as_ptr(), 64) < 0);
    }
    assert_eq!(Vec::from_iter(groups.iter().flat_map(|group| group.queues).map(|queue| queue as u8)), table);
}
