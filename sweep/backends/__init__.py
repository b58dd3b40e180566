"""Where kernels run. `base` says what a back end does, and `choice` opens one."""
