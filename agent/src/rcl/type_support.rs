//! Loads the type support of any installed message type, as rosbag2 does.

use libloading::Library;
use r2r_rcl::rosidl_message_type_support_t;

use super::Result;
use crate::definition::TypeName;

pub fn load(type_name: &str) -> Result<*const rosidl_message_type_support_t> {
    let TypeName { package, folder, name } =
        TypeName::parse(type_name).ok_or_else(|| format!("{type_name:?} is no message type"))?;
    let symbol =
        format!("rosidl_typesupport_c__get_message_type_support_handle__{package}__{folder}__{name}");
    let not_installed =
        |error| format!("the type {type_name} is not installed where the agent runs ({error})");
    // SAFETY: rosidl generates this library, and this function with this signature, for every message package.
    unsafe {
        let library =
            Library::new(format!("lib{package}__rosidl_typesupport_c.so")).map_err(not_installed)?;
        let handle = library
            .get::<unsafe extern "C" fn() -> *const rosidl_message_type_support_t>(symbol.as_bytes())
            .map_err(not_installed)?();
        // The middleware keeps pointers into it for as long as the process lives.
        std::mem::forget(library);
        Ok(handle)
    }
}
