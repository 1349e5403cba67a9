package objects

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

// Options say how to reach an S3 server. A folder needs none of them.
type Options struct {
	Endpoint  string // a URL; by default Amazon's
	Region    string // by default Amazon is asked, and any other server gets us-east-1
	PathStyle bool   // put the bucket in the path even where its host name would be used
	Credentials
	InstanceRole bool          // fetch credentials from the metadata service instead
	Timeout      time.Duration // how long a request may make no progress; by default 15 seconds
	Tries        int           // of each request; by default 3
}

const scheme = "s3://"

// IsS3 reports whether a place is meant to be in a bucket.
func IsS3(place string) bool { return strings.HasPrefix(place, scheme) }

// Open returns the bucket at a place: a folder that exists, or s3://bucket/prefix.
// It contacts nothing, so that a server can start while its archive is down.
func Open(_ context.Context, place string, options Options) (Bucket, error) {
	if IsS3(place) {
		bucket, err := openS3(place, options)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", place, err)
		}
		return bucket, nil
	}
	if place == "" || strings.Contains(place, "://") {
		return nil, fmt.Errorf("%q is neither a folder nor s3://bucket/prefix", place)
	}
	if info, err := os.Stat(place); err != nil {
		return nil, fmt.Errorf("make or mount the folder first: %w", err)
	} else if !info.IsDir() {
		return nil, fmt.Errorf("%s is a file, not a folder", place)
	}
	path, err := filepath.Abs(place)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	return Folder(path), err
}

func openS3(place string, options Options) (*s3, error) {
	bucket, prefix, _ := strings.Cut(strings.TrimPrefix(place, scheme), "/")
	if err := s3utils.CheckValidBucketName(bucket); err != nil {
		return nil, err
	}
	if prefix = strings.TrimSuffix(prefix, "/"); prefix != "" {
		if checkName(prefix) != nil {
			return nil, errors.New("the prefix has an empty part, or one of only dots")
		}
		prefix += "/"
	}
	endpoint, err := url.Parse(cmp.Or(options.Endpoint, "https://s3.amazonaws.com"))
	if err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" ||
		strings.TrimSuffix(endpoint.String(), "/") != endpoint.Scheme+"://"+endpoint.Host {
		return nil, errors.New("the endpoint must be a URL with only a scheme and a host, like https://s3.example.com:9000")
	}
	config := minio.Options{Secure: endpoint.Scheme == "https", Region: options.Region, MaxRetries: cmp.Or(options.Tries, 3)}
	if !s3utils.IsAmazonEndpoint(*endpoint) {
		config.Region = cmp.Or(config.Region, "us-east-1")
	}
	if options.PathStyle {
		config.BucketLookup = minio.BucketLookupPath
	}
	switch {
	case options.InstanceRole:
		config.Creds = credentials.NewIAM("")
	case options.AccessKey == "" || options.SecretKey == "":
		return nil, errors.New("no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, " +
			"or give --s3-credentials or --s3-instance-role")
	default:
		config.Creds = credentials.NewStaticV4(options.AccessKey, options.SecretKey, options.SessionToken)
	}
	transport, err := minio.DefaultTransport(config.Secure)
	if err != nil {
		return nil, err
	}
	config.Transport = watchdog{transport, cmp.Or(options.Timeout, 15*time.Second)}
	client, err := minio.NewCore(endpoint.Host, &config)
	return &s3{client, bucket, prefix}, err
}

// Where returns what tells a bucket's place from every other. It ends with a slash.
func Where(bucket Bucket) string {
	switch bucket := bucket.(type) {
	case Folder:
		return strings.TrimSuffix(filepath.ToSlash(string(bucket)), "/") + "/"
	case *s3:
		return bucket.client.EndpointURL().Host + " " + scheme + bucket.bucket + "/" + bucket.prefix
	}
	return ""
}

// PlaceAt returns what Open takes for the result of Where. An S3 server's endpoint is not part of that.
func PlaceAt(where string) string {
	if host, place, _ := strings.Cut(where, " "); IsS3(place) && !strings.Contains(host, "/") {
		return place
	}
	return where
}

// Overlap reports whether one bucket lies within the other.
func Overlap(a, b Bucket) bool {
	x, y := Where(a), Where(b)
	return x != "" && y != "" && (strings.HasPrefix(x, y) || strings.HasPrefix(y, x))
}

func checkName(name string) error {
	if !fs.ValidPath(name) || name == "." {
		return fmt.Errorf("%q cannot name an object", name)
	}
	return nil
}
