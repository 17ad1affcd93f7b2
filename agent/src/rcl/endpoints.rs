//! Subscriptions and publishers of serialized messages.

use std::ptr;
use std::rc::Rc;
use std::time::Duration;

use super::ffi::*;
use super::{c_string, check, middleware, slice, type_support, Gid, Node, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// Best effort and volatile: matches every publisher, and never holds one back.
    Stream,
    /// Reliable and volatile: a large message comes in many pieces, and is lost with any one of them.
    Reliable,
    /// Reliable and transient-local: also gets what was published before.
    Latched,
}

pub struct Subscription {
    node: Rc<Node>,
    handle: Box<rcl_subscription_t>,
    buffer: rcl_serialized_message_t,
    /// Cyclone DDS has none. Since Jazzy, it gives the time of the take for one.
    has_receive_times: bool,
}

pub struct Taken<'a> {
    pub cdr: &'a [u8],
    pub publisher: Gid,
    /// The publisher's count of its messages, where the middleware gives it.
    pub sequence: Option<u64>,
    /// How long the publisher had existed, where the middleware tells.
    pub age_s: Option<f64>,
    /// When the middleware received it, in Unix seconds, where it says.
    pub wall_s: Option<f64>,
    /// When it was sent, on the sender's clock.
    pub sent_s: Option<f64>,
}

impl Subscription {
    pub fn new(
        node: &Rc<Node>,
        topic: &str,
        type_name: &str,
        delivery: Delivery,
        depth: usize,
    ) -> Result<Self> {
        let (support, topic) = (type_support::load(type_name)?, c_string(topic)?);
        // SAFETY: the node is valid, and the boxed handle is zero-initialized and never moves.
        unsafe {
            let mut options = rcl_subscription_get_default_options();
            options.qos.depth = depth;
            // Not `ignore_local_publications`: with it, Fast DDS loses the messages queued behind one of ours.
            match delivery {
                Delivery::Stream => options.qos.reliability = RMW_QOS_POLICY_RELIABILITY_BEST_EFFORT,
                Delivery::Reliable => {}
                Delivery::Latched => options.qos.durability = RMW_QOS_POLICY_DURABILITY_TRANSIENT_LOCAL,
            }
            let mut this = Self {
                node: node.clone(),
                handle: Box::new(rcl_get_zero_initialized_subscription()),
                buffer: rcutils_get_zero_initialized_uint8_array(),
                has_receive_times: !middleware().contains("cyclonedds"),
            };
            check(rcutils_uint8_array_init(&mut this.buffer, 0, &rcutils_get_default_allocator()))?;
            check(rcl_subscription_init(
                &mut *this.handle,
                node.node.get(),
                support,
                topic.as_ptr(),
                &options,
            ))?;
            Ok(this)
        }
    }

    /// The oldest message that waits, if any.
    pub fn take(&mut self) -> Result<Option<Taken<'_>>> {
        // SAFETY: the middleware grows the buffer as needed, and the borrow of `self` guards the slice.
        unsafe {
            let mut info = rmw_get_zero_initialized_message_info();
            let code =
                rcl_take_serialized_message(&*self.handle, &mut self.buffer, &mut info, ptr::null_mut());
            if code == RCL_RET_SUBSCRIPTION_TAKE_FAILED {
                return Ok(None);
            }
            check(code)?;
            let (writer, sent_s) = (self.node.sender(&info.publisher_gid), seconds(info.source_timestamp));
            Ok(Some(Taken {
                cdr: slice(self.buffer.buffer, self.buffer.buffer_length),
                publisher: writer.gid,
                // Below zero, the sender's clock has been set back.
                age_s: sent_s
                    .zip(writer.created_s)
                    .map(|(sent_s, created_s)| sent_s - created_s)
                    .filter(|&age_s| age_s >= 0.0),
                sequence: Some(info.publication_sequence_number)
                    .filter(|&number| number != RMW_MESSAGE_INFO_SEQUENCE_NUMBER_UNSUPPORTED),
                wall_s: seconds(info.received_timestamp).filter(|_| self.has_receive_times),
                sent_s,
            }))
        }
    }
}

pub(super) fn seconds(timestamp_ns: i64) -> Option<f64> {
    (timestamp_ns > 0).then_some(timestamp_ns as f64 * 1e-9)
}

impl Drop for Subscription {
    fn drop(&mut self) {
        // SAFETY: both are initialized or zero-initialized, and the node is still alive.
        unsafe {
            rcl_subscription_fini(&mut *self.handle, self.node.node.get());
            rcutils_uint8_array_fini(&mut self.buffer);
        }
    }
}

/// Reliable and volatile, which is rcl's default.
pub struct Publisher {
    node: Rc<Node>,
    handle: Box<rcl_publisher_t>,
    pub gid: Gid,
}

impl Publisher {
    pub fn new(node: &Rc<Node>, topic: &str, type_name: &str) -> Result<Self> {
        let (support, topic) = (type_support::load(type_name)?, c_string(topic)?);
        // SAFETY: the node is valid, the boxed handle never moves, and a gid is plain data.
        unsafe {
            let handle = Box::new(rcl_get_zero_initialized_publisher());
            let mut this = Self { node: node.clone(), handle, gid: Gid::default() };
            let options = rcl_publisher_get_default_options();
            check(rcl_publisher_init(&mut *this.handle, node.node.get(), support, topic.as_ptr(), &options))?;
            let mut own: rmw_gid_t = std::mem::zeroed();
            check(rmw_get_gid_for_publisher(rcl_publisher_get_rmw_handle(&*this.handle), &mut own))?;
            this.gid = node.sender(&own).gid;
            Ok(this)
        }
    }

    pub fn publish(&self, cdr: &[u8]) -> Result<()> {
        // SAFETY: the middleware only reads the borrowed bytes, and only during the call.
        check(unsafe {
            let message = rcl_serialized_message_t {
                buffer: cdr.as_ptr().cast_mut(),
                buffer_length: cdr.len(),
                buffer_capacity: cdr.len(),
                allocator: rcutils_get_default_allocator(),
            };
            rcl_publish_serialized_message(&*self.handle, &message, ptr::null_mut())
        })
    }

    pub fn has_listener(&self) -> bool {
        let mut count = 0;
        // SAFETY: the publisher is valid.
        check(unsafe { rcl_publisher_get_subscription_count(&*self.handle, &mut count) }).is_ok() && count > 0
    }

    /// Whether every reliable listener has acknowledged all that was published, within this time.
    pub fn is_acknowledged(&self, within: Duration) -> bool {
        // SAFETY: the publisher is valid.
        check(unsafe { rcl_publisher_wait_for_all_acked(&*self.handle, within.as_nanos() as i64) }).is_ok()
    }
}

impl Drop for Publisher {
    fn drop(&mut self) {
        // SAFETY: it is initialized or zero-initialized, and the node is still alive.
        unsafe { rcl_publisher_fini(&mut *self.handle, self.node.node.get()) };
    }
}
