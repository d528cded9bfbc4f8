# Push the image, set `image` and `worker.toml` below, then: kubectl apply -f docker/kubernetes.yaml
# Applying a change to either restarts the workers, one at a time.
# After changing the Secret: kubectl rollout restart statefulset/auc-worker
apiVersion: v1
kind: Service
metadata:
  name: auc-worker
  labels: {app.kubernetes.io/name: auc-worker}
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # a worker that is restoring still has metrics
  selector: {app.kubernetes.io/name: auc-worker}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
---
# The volumes are caches. A pod that keeps its own replays only the end of the journal.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: auc-worker
spec:
  replicas: 2  # at most the number of input partitions; any more are spares
  serviceName: auc-worker
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: auc-worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: auc-worker}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
        # The config is part of the pod, as a change to a ConfigMap would restart nothing.
        worker.toml: |
          [kafka]
          bootstrap_servers = "kafka:9092"

          [alerts]
          drop = 0.05

          [metrics]
          listen = "0.0.0.0:9464"
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: registry.example.com/auc-worker:0.1.0
          args: [run, --config, /etc/auc-worker/worker.toml]
          envFrom:
            # For keys such as AUC_WORKER__KAFKA__CLIENT__SASL_PASSWORD.
            - secretRef: {name: auc-worker, optional: true}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
          # A rolling update waits for each pod's restore before it stops the next.
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/auc-worker, readOnly: true}
            - {name: state, mountPath: /var/lib/auc-worker}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          downwardAPI:
            items:
              - path: worker.toml
                fieldRef: {fieldPath: "metadata.annotations['worker.toml']"}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: auc-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: auc-worker}
