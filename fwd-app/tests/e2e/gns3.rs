//! Runs the two GNS3 example configurations, with UDP sockets in place of the routers.

use crate::ip_network::wait_for_path;
use crate::support::{Customer, Lab, Pe, fr_frame};

const EXAMPLES: [&str; 2] =
    [include_str!("../../../conf/gns3-pe1.yaml"), include_str!("../../../conf/gns3-pe2.yaml")];

#[test]
fn the_examples_join_two_routers() {
    let Some(lab) = Lab::new() else { return };
    let host = lab.namespace("host");
    let routers =
        [1, 2].map(|n| Customer::new(&host, &format!("127.0.0.1:10{n}02"), &format!("127.0.0.1:10{n}01")));
    let _pes = EXAMPLES.map(|text| Pe::start_example(&host, text));
    for (from, to, sent, received) in [(0, 1, 102, 201), (1, 0, 201, 102)] {
        wait_for_path(&routers[from], &routers[to], sent);
        routers[from].send(&fr_frame(sent, b"hello"));
        assert_eq!(routers[to].receive(), fr_frame(received, b"hello"));
    }
}
