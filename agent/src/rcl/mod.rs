//! Safe owners of the few rcl objects that the agent needs. They use only calls that Humble has.
//! All unsafe code is here.
#![allow(unsafe_code)]

mod client;
mod cyclone;
mod endpoints;
mod ffi;
mod gid;
mod graph;
#[cfg(feature = "humble-layouts")]
mod humble;
mod load;
mod sockets;
mod type_support;

use std::cell::{OnceCell, UnsafeCell};
use std::ffi::{c_char, CStr, CString};
use std::ptr;
use std::rc::Rc;

use cyclone::{Cyclone, Writer};
use ffi::*;

pub use client::Client;
pub use endpoints::{Delivery, Publisher, Subscription};
pub use gid::Gid;
pub use graph::GraphWatch;
pub use load::load;
pub use sockets::enlarge_receive_buffers;

pub type Result<T> = std::result::Result<T, String>;

/// A node with its own context. rcl keeps pointers to both, so they stay put inside an `Rc`.
pub struct Node {
    context: UnsafeCell<rcl_context_t>,
    node: UnsafeCell<rcl_node_t>,
    cyclone: OnceCell<Option<Cyclone>>,
}

impl Node {
    pub fn new(name: &str) -> Result<Rc<Self>> {
        let name = c_string(name)?;
        // SAFETY: each object is zero-initialized by rcl before its `init`, and the name outlives the call.
        unsafe {
            let this = Rc::new(Self {
                context: rcl_get_zero_initialized_context().into(),
                node: rcl_get_zero_initialized_node().into(),
                cyclone: OnceCell::new(),
            });
            let mut init = rcl_get_zero_initialized_init_options();
            check(rcl_init_options_init(&mut init, rcutils_get_default_allocator()))?;
            let started = check(rcl_init(0, ptr::null(), &init, this.context.get()));
            rcl_init_options_fini(&mut init);
            started?;
            let mut options = rcl_node_get_default_options();
            options.enable_rosout = false;
            let root = c_string("/")?;
            check(rcl_node_init(
                this.node.get(),
                name.as_ptr(),
                root.as_ptr(),
                this.context.get(),
                &options,
            ))?;
            Ok(this)
        }
    }

    pub fn domain_id(&self) -> Result<u32> {
        let mut id = 0;
        // SAFETY: the context is initialized.
        check(unsafe { rcl_context_get_domain_id(self.context.get(), &mut id) })?;
        Ok(id as u32)
    }

    /// The publisher that marks its messages so.
    fn sender(&self, mark: &rmw_gid_t) -> Writer {
        let (cyclone, mark) =
            (self.cyclone.get_or_init(|| Cyclone::find(self.domain_id().ok()?)), Gid::new(&mark.data));
        cyclone.as_ref().map_or(mark.into(), |cyclone| cyclone.resolve(mark))
    }
}

impl Drop for Node {
    /// Leaves the graph at once, where a node that merely exits lingers in it.
    fn drop(&mut self) {
        // SAFETY: every endpoint holds an `Rc` to the node, so none is left. rcl accepts zero-initialized objects.
        unsafe {
            rcl_node_fini(self.node.get());
            rcl_shutdown(self.context.get());
            rcl_context_fini(self.context.get());
        }
    }
}

fn middleware() -> String {
    // SAFETY: it returns a static string.
    unsafe { text(rmw_get_implementation_identifier()) }
}

/// Turns a failure into rcl's message for it.
fn check(code: i32) -> Result<()> {
    if code == RCL_RET_OK {
        return Ok(());
    }
    // SAFETY: rcutils returns a terminated string by value.
    let message = unsafe {
        let error = rcutils_get_error_string();
        rcutils_reset_error();
        text(error.str.as_ptr())
    };
    Err(format!("{} (rcl error {code})", message.split(", at /").next().unwrap_or_default()))
}

fn c_string(text: &str) -> Result<CString> {
    CString::new(text).map_err(|_| format!("{text:?} holds a NUL"))
}

/// # Safety
/// `pointer` is null or points to a terminated string.
unsafe fn text(pointer: *const c_char) -> String {
    if pointer.is_null() {
        return String::new();
    }
    CStr::from_ptr(pointer).to_string_lossy().into_owned()
}

/// # Safety
/// `pointer` is null or points to `length` values that outlive the slice.
unsafe fn slice<'a, T>(pointer: *const T, length: usize) -> &'a [T] {
    if pointer.is_null() {
        return &[];
    }
    std::slice::from_raw_parts(pointer, length)
}
