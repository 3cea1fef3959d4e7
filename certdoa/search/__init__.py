"""Untrusted code. It proposes regions, leaves and witnesses; the kernel decides."""
