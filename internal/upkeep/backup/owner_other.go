//go:build !unix

package backup

// KeepOwner does nothing here, since new files inherit the rights of their folder.
func KeepOwner(...string) (handBack func() error) { return func() error { return nil } }
