//go:build unix

package backup

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// KeepOwner is for a command that root may run on a service's folders. The function that it returns
// gives root's files in them to the first other user that owned one of the folders beforehand.
func KeepOwner(folders ...string) (handBack func() error) {
	var owner *syscall.Stat_t
	for _, folder := range folders {
		if info, err := os.Stat(folder); err == nil && owner == nil && ownerOf(info).Uid != 0 {
			owner = ownerOf(info)
		}
	}
	return func() (err error) {
		if os.Geteuid() != 0 || owner == nil {
			return nil
		}
		for _, folder := range folders {
			err = errors.Join(err, handOver(folder, int(owner.Uid), int(owner.Gid)))
		}
		return err
	}
}

func ownerOf(info fs.FileInfo) *syscall.Stat_t { return info.Sys().(*syscall.Stat_t) }

// handOver stays within the folder, whatever links its owner has put there.
func handOver(folder string, user, group int) error {
	root, err := os.OpenRoot(folder)
	if errors.Is(err, fs.ErrNotExist) || folder == "" {
		return nil
	} else if err != nil {
		return err
	}
	defer root.Close()
	return fs.WalkDir(root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if name == "lost+found" {
			return fs.SkipDir
		}
		info, err := entry.Info()
		if err != nil || ownerOf(info).Uid != 0 || !info.IsDir() && ownerOf(info).Nlink > 1 {
			return err
		}
		return root.Lchown(name, user, group)
	})
}
